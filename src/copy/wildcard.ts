import { invalid } from "../base/errors.js";
import { literalSource } from "../base/text.js";

const CLASSES: Record<string, string> = {
  alnum: "a-zA-Z0-9",
  alpha: "a-zA-Z",
  blank: " \\t",
  digit: "0-9",
  lower: "a-z",
  punct: "!-\\/:-@\\[-`\\{-~",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9a-fA-F",
};

/** The source of a regular expression, for the flags `su`. Only `**` matches a slash. */
export function wildcardSource(pattern: string): string {
  return pattern.replace(
    /\\(.)|(\*+)|(\?)|\[([!^]?)((?:\[:\w+:\]|.)(?:\[:\w+:\]|[^\]])*)\]|./gsu,
    (whole, escaped, stars, one, not, set) => {
      if (set !== undefined)
        return `(?!/)[${not ? "^" : ""}${set.replace(/\[:(\w+):\]|[\\^[\]]/g, inBrackets)}]`;
      if (stars) return stars.length > 1 ? ".*" : "[^/]*";
      return one ? "[^/]" : literalSource(escaped ?? whole);
    },
  );
}

function inBrackets(sign: string, name: string | undefined): string {
  if (name === undefined) return `\\${sign}`;
  if (Object.hasOwn(CLASSES, name)) return CLASSES[name] as string;
  throw invalid(`${sign} is not one of the classes ${Object.keys(CLASSES).join(", ")}`);
}
