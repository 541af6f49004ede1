// The wildcards of a fetch. They are matched here, against the names that a host lists, so it cannot add any.
import { basename, dirname } from "node:path";
import { invalid } from "../base/errors.js";
import { hostPath, shownPath } from "./orders.js";

export interface Pattern {
  readonly text: string;
  /** The directory before the first wildcard. */
  readonly base: string;
  /** One for each further part of the path. Without any, `name` in `base` is what is asked for. */
  readonly parts: readonly RegExp[];
  readonly name: string;
}

const WILDCARD = /^(?:[^\\*?[]|\\.)*(?:[*?]|\[.+\])/s;

export function parsePattern(text: string): Pattern {
  const pieces = hostPath(text).split("/");
  const first = pieces.findIndex((piece) => WILDCARD.test(piece));
  const fixed =
    (first < 0 ? pieces : pieces.slice(0, first)).join("/").replace(/\\([*?[\]\\])/g, "$1") || "/";
  if (first >= 0)
    return { text, base: fixed, name: "", parts: pieces.slice(first).filter(Boolean).map(compile) };
  if (/^\.{0,2}$/.test(basename(fixed)))
    throw invalid(
      `${shownPath(text)} has no name to keep it under; name it in full, or write ${shownPath(`${fixed.replace(/\/$/, "")}/*`)}`,
    );
  return { text, base: dirname(fixed), name: basename(fixed), parts: [] };
}

/** As in a shell, a leading dot has to be spelled out, and a name with brackets also stands for itself. */
function compile(piece: string): RegExp {
  const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const source = piece.replace(
    /\\(.)|(\*+)|(\?)|\[([!^]?)(.[^\]]*)\]|./gsu,
    (whole, escaped, star, one, not, set) => {
      if (set !== undefined) return `[${not ? "^" : ""}${set.replace(/[\\^[\]]/g, "\\$&")}]`;
      return star ? ".*" : one ? "." : literal(escaped ?? whole);
    },
  );
  try {
    return new RegExp(`^${piece.startsWith(".") ? "" : "(?!\\.)"}(?:${source}|${literal(piece)})$`, "su");
  } catch {
    throw invalid(`${shownPath(piece)} is not a valid wildcard`);
  }
}
