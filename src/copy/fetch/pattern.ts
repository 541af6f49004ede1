// The wildcards of a fetch. They are matched here, against the names that a host lists, so it cannot add any.
import { basename, dirname } from "node:path";
import { invalid } from "../../base/errors.js";
import { literalSource } from "../../base/text.js";
import { hostPath, shownPath } from "../paths.js";
import { wildcardSource } from "../wildcard.js";

export interface Pattern {
  readonly text: string;
  /** The directory before the first wildcard. */
  readonly base: string;
  /** One for each further part of the path. Without any, `name` in `base` is what is asked for. */
  readonly parts: readonly Part[];
  readonly name: string;
}

interface Part {
  readonly matches: RegExp;
  /** The only name that it can match, which is then found even in a directory that cannot be listed. */
  readonly only: string | undefined;
  readonly mustBeDirectory: boolean;
}

const WILDCARD = /^(?:[^\\*?[]|\\.)*(?:[*?]|\[.+\])/s;

export function parsePattern(text: string): Pattern {
  const pieces = hostPath(text).split("/");
  const first = pieces.findIndex((piece) => WILDCARD.test(piece));
  const unescaped = (piece: string): string => piece.replace(/\\([*?[\]\\])/g, "$1");
  const fixed = unescaped((first < 0 ? pieces : pieces.slice(0, first)).join("/")) || "/";
  if (first >= 0) {
    const rest = pieces.slice(first).filter((piece) => piece !== "" && piece !== ".");
    if (rest.includes("..")) throw invalid(`${shownPath(text)}: a wildcard cannot be followed by ..`);
    const parts = rest.map((piece, at) => ({
      matches: compile(piece),
      only: WILDCARD.test(piece) ? undefined : unescaped(piece),
      mustBeDirectory: at < rest.length - 1 || /\/\.?$/.test(text),
    }));
    return { text, base: fixed, name: "", parts };
  }
  if (/^\.{0,2}$/.test(basename(fixed)))
    throw invalid(
      `${shownPath(text)} has no name to keep it under; name it in full, or write ${shownPath(`${fixed.replace(/\/$/, "")}/*`)}`,
    );
  return { text, base: dirname(fixed), name: basename(fixed), parts: [] };
}

/** As in a shell, a leading dot has to be spelled out, and a name with brackets also stands for itself. */
function compile(piece: string): RegExp {
  const source = wildcardSource(piece);
  try {
    return new RegExp(
      `^${piece.startsWith(".") ? "" : "(?!\\.)"}(?:${source}|${literalSource(piece)})$`,
      "su",
    );
  } catch {
    throw invalid(`${shownPath(piece)} is not a valid wildcard`);
  }
}
