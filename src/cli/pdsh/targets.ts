// pdsh's `-w` and `-x`, which have a grammar of their own.
import { causeOf, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { splitTerms } from "../../hosts/expand.js";
import { STDIN } from "../../hosts/language/parse.js";
import type { PdshArguments } from "./arguments.js";
import { namesIn, readFile, type Warn } from "./files.js";
import { applyModules, type Target } from "./groups.js";

export async function findTargets(args: PdshArguments, warn: Warn): Promise<Target[]> {
  let listed: Target[] | undefined;
  const excluded = new Set<string>();
  const filters: { pattern: RegExp; keeps: boolean }[] = [];
  for (const [letter, value] of args.flags.filter(([one]) => one === "w" || one === "x"))
    for (const term of value === "-" ? ["^-"] : splitTerms(value)) {
      const [, minus, item = ""] = /^\s*(-?)(.*)$/s.exec(term) ?? [];
      const keeps = letter === "w" && !minus;
      if (item.startsWith("/")) filters.push({ pattern: readPattern(item), keeps });
      else if (keeps) listed = (listed ?? []).concat(readItem(item, warn));
      else for (const { name } of readItem(item, warn)) excluded.add(name);
    }
  const { WCOLL } = process.env;
  const found = await applyModules(
    args,
    listed,
    async () => (WCOLL ? readItem(`^${WCOLL}`, warn) : undefined),
    warn,
  );
  const targets = (found ?? []).filter(
    ({ name, other = name, listedAs = name }) =>
      !excluded.has(name) &&
      !excluded.has(other) &&
      filters.every(({ pattern, keeps }) => pattern.test(listedAs) === keeps),
  );
  if (targets.length === 0) throw invalid("no remote hosts specified");
  return targets.map((target) => ({
    ...target,
    user: target.user ?? args.user,
    type: target.type ?? args.type,
  }));
}

/** `^FILE`, or `[TYPE:][USER@]HOSTS`. */
function readItem(item: string, warn: Warn): Target[] {
  if (item.startsWith("^"))
    return readFile(item === "^-" ? STDIN : item.slice(1), warn).map((label) => {
      const [, user, name = ""] = /^(?:(.+)@)?(.*)$/s.exec(label) ?? [];
      return user ? { name, user, label } : { name };
    });
  const [, type, user, hosts = ""] = /^(?:([^:@]*):(?!:))?(?:([^@]*)@)?(.*)$/s.exec(item) ?? [];
  return namesIn(hosts).map((name) => ({ name, user: user || undefined, type: type || undefined }));
}

const CLASSES: Record<string, string> = {
  alpha: "A-Za-z",
  digit: "0-9",
  alnum: "A-Za-z0-9",
  upper: "A-Z",
  lower: "a-z",
  xdigit: "0-9A-Fa-f",
};

/** POSIX's extended expressions. One that JavaScript would read in another way is refused, since it would choose other hosts. */
function readPattern(item: string): RegExp {
  const source = item
    .slice(1)
    .replace(/\/$/, "")
    .replace(/\[:(\w+):\]/g, (whole, name) => CLASSES[name] ?? whole);
  try {
    if (/\[[:.=][^\]]+[:.=]\]|\[\^?\]|\\[^wWb\W]|\\[<>`']|\(\?/.test(source))
      throw invalid("it has a form that is not supported");
    return new RegExp(source);
  } catch (error) {
    throw invalid(`bad regular expression ${quoted(item)}: ${causeOf(error).replace(/^.*: /, "")}`);
  }
}
