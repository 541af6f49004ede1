// Our own reading of Host and Match blocks. It saves a run of `ssh -G` for each host, and gives up where it is not sure.
import { isIP } from "node:net";
import { findOpaque } from "./expansion.js";
import { matchesList } from "./patterns.js";
import { Settings, Unsure } from "./settings.js";
import { allDirectives, type Directive } from "./syntax.js";

const CUMULATIVE = new Set(["identityfile", "certificatefile"]);
const RIVALS: Record<string, string> = { proxyjump: "proxycommand", proxycommand: "proxyjump" };

/** `sources` are in order of precedence. As in ssh, the first value for a keyword wins. Throws Unsure. */
export function resolveSettings(
  alias: string,
  localUser: string,
  sources: readonly (readonly Directive[])[],
): Settings {
  const settings = new Settings(alias, localUser);
  const pass = (subject: string, final: boolean): void => {
    for (const source of sources) new Pass(settings, { alias, subject, localUser, final }).apply(source);
  };
  pass(alias, false);
  checkHostname(settings);
  settings.hasHostName = settings.values.has("hostname");
  if (sources.some(wantsFinalPass)) {
    const { hostname } = settings;
    settings.values.set("hostname", [hostname]);
    pass(hostname, true);
  }
  const unsure = settings.obstacle ?? findOpaque(settings, "ours");
  if (unsure) throw new Unsure(settings.obstacle ?? `the value of ${unsure}`);
  return settings;
}

const finalPass = new WeakMap<readonly Directive[], boolean>();

/** ssh notes a `Match final` even in a block or an included file that does not apply. */
function wantsFinalPass(source: readonly Directive[]): boolean {
  if (!finalPass.has(source)) {
    const matches = [...allDirectives(source)].filter(({ keyword }) => keyword === "match");
    finalPass.set(
      source,
      matches.some(({ args }) => criteriaOf(args).some(({ name }) => name === "final")),
    );
  }
  return finalPass.get(source) as boolean;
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

interface Subject {
  readonly alias: string;
  /** The name that Host lines see: as given, and in the final pass as resolved. */
  readonly subject: string;
  readonly localUser: string;
  readonly final: boolean;
}

class Pass {
  readonly #settings: Settings;
  readonly #of: Subject;

  constructor(settings: Settings, subject: Subject) {
    this.#settings = settings;
    this.#of = subject;
  }

  apply(directives: readonly Directive[]): void {
    let active = true;
    for (const { keyword, args, included } of directives) {
      if (keyword === "host") active = matchesList(args, this.#of.subject);
      else if (keyword === "match")
        active = criteriaOf(args).every((criterion) => this.#meets(criterion) !== criterion.negated);
      else if (active && included) for (const file of included) this.apply(file);
      else if (active) this.#set(keyword, args);
    }
  }

  #set(keyword: string, args: readonly string[]): void {
    const { values } = this.#settings;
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

  #meets({ name, patterns }: Criterion): boolean {
    const { alias, localUser, final } = this.#of;
    const names = patterns.toLowerCase().split(",");
    if (name === "all") return true;
    if (name === "final" || name === "canonical") return final;
    if (name === "host") return matchesList(names, this.#settings.hostname.toLowerCase());
    if (name === "originalhost") return matchesList(names, alias.toLowerCase());
    if (name === "user") return matchesList(patterns.split(","), this.#settings.user);
    if (name === "localuser") return matchesList(patterns.split(","), localUser);
    throw new Unsure(`Match ${name}`);
  }
}
