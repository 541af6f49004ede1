// Our own reading of Host and Match blocks. It saves a run of `ssh -G` for each host, and gives up where it is not sure.
import { isIP } from "node:net";
import { cached } from "../../base/async.js";
import { findOpaque } from "./expansion.js";
import { matchesList } from "./patterns.js";
import { Settings, Unsure } from "./settings.js";
import { allDirectives, type Directive } from "./syntax.js";
import type { Account } from "./tokens.js";

const CUMULATIVE = new Set(["identityfile", "certificatefile"]);
const RIVALS: Record<string, string> = { proxyjump: "proxycommand", proxycommand: "proxyjump" };

/** `sources` are in order of precedence. As in ssh, the first value for a keyword wins. Throws Unsure. */
export function resolveSettings(
  alias: string,
  account: Account,
  sources: readonly (readonly Directive[])[],
): Settings {
  const settings = new Settings(alias, account.name);
  for (const source of sources) apply(source, settings, false);
  checkHostname(settings);
  settings.hasHostName = settings.values.has("hostname");
  if (sources.some(wantsFinalPass)) {
    settings.values.set("hostname", [settings.hostname]);
    for (const source of sources) apply(source, settings, true);
  }
  if (settings.obstacle) throw new Unsure(settings.obstacle);
  const [opaque] = findOpaque(settings, "ours", account.env);
  if (opaque) throw new Unsure(`the value of ${opaque}`);
  return settings;
}

const finalPass = new WeakMap<readonly Directive[], boolean>();

/** ssh notes a `Match final` even in a block or an included file that does not apply. */
function wantsFinalPass(source: readonly Directive[]): boolean {
  return cached(finalPass, source, () => {
    const matches = [...allDirectives(source)].filter(({ keyword }) => keyword === "match");
    return matches.some(({ args }) => criteriaOf(args).some(({ name }) => name === "final"));
  });
}

/** ssh rewrites an address into its usual spelling, and knows more spellings than we do. */
function checkHostname({ hostname }: Settings): void {
  const plain = /^[\w.+-]+$/.test(hostname) && !/^(\d+|0x[\da-f]+)(\.(\d+|0x[\da-f]+)){0,3}$/.test(hostname);
  if (!plain && isIP(hostname) !== 4 && hostname !== "::1")
    throw new Unsure("the spelling of the host's name");
}

interface Criterion {
  readonly name: string;
  readonly negated: boolean;
  readonly patterns: string;
}

function criteriaOf(args: readonly string[]): Criterion[] {
  const criteria: Criterion[] = [];
  for (let at = 0; at < args.length; at++) {
    const word = (args[at] as string).toLowerCase();
    const name = word.replace(/^!/, "");
    const bare = ["all", "canonical", "final"].includes(name);
    criteria.push({ name, negated: word !== name, patterns: bare ? "" : (args[++at] ?? "") });
  }
  return criteria;
}

/** One pass over a file, or over the command line. */
function apply(directives: readonly Directive[], settings: Settings, final: boolean): void {
  // Host lines see the name as given, and in the final pass as resolved.
  const name = final ? (settings.first("hostname") as string) : settings.alias;
  let active = true;
  for (const { keyword, args, included } of directives) {
    if (keyword === "host") active = matchesList(args, name);
    else if (keyword === "match")
      active = criteriaOf(args).every((criterion) => meets(criterion, settings, final) !== criterion.negated);
    else if (active && included) for (const file of included) apply(file, settings, final);
    else if (active) set(settings, keyword, args);
  }
}

function set({ values }: Settings, keyword: string, args: readonly string[]): void {
  const [known, rival] = [values.get(keyword), values.get(RIVALS[keyword] ?? "")];
  // Versions of ssh differ on the first, and the others have rules of their own for which value wins.
  if (keyword === "proxycommand" && /^none$/i.test(rival?.[0] ?? ""))
    throw new Unsure("ProxyJump none with a ProxyCommand");
  if (keyword === "connecttimeout" && args[0] === "none") throw new Unsure("ConnectTimeout none");
  if (keyword === "forwardagent" && !/^(yes|true|no|false)$/i.test(args[0] ?? ""))
    throw new Unsure("ForwardAgent with a path");
  if (keyword === "setenv" && new Set(args.map((pair) => pair.split("=")[0])).size < args.length)
    throw new Unsure("a variable that SetEnv names twice");
  if (CUMULATIVE.has(keyword)) values.set(keyword, [...new Set([...(known ?? []), ...args])]);
  else if (!known && !rival) values.set(keyword, args);
}

function meets({ name, patterns }: Criterion, settings: Settings, final: boolean): boolean {
  const names = patterns.toLowerCase().split(",");
  if (name === "all") return true;
  if (name === "final" || name === "canonical") return final;
  if (name === "host") return matchesList(names, settings.hostname.toLowerCase());
  if (name === "originalhost") return matchesList(names, settings.alias.toLowerCase());
  if (name === "user") return matchesList(patterns.split(","), settings.user);
  if (name === "localuser") return matchesList(patterns.split(","), settings.localUser);
  throw new Unsure(`Match ${name}`);
}
