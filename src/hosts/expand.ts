import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

const MAX_HOSTS = 1_000_000;

/** Longer numbers are not exact in a double. */
export const MAX_DIGITS = 15;

interface Span {
  first: number;
  last: number;
  width: number;
}

/** Literal text, or the numbers in one pair of brackets. */
type Part = string | Span[];

export function checkHostCount(count: number): void {
  if (count > MAX_HOSTS) throw new CodedError("E2BIG", "more hosts than the limit of 1,000,000");
}

/** Splits at the commas that are outside brackets, and drops empty terms. */
export function splitTerms(text: string): string[] {
  const terms: string[] = [];
  let start = 0;
  let inside = false;
  for (let at = 0; at <= text.length; at++) {
    const character = text[at];
    if (character === "[" || character === "]") inside = character === "[";
    else if (character === undefined || (character === "," && !inside)) {
      if (at > start) terms.push(text.slice(start, at));
      start = at + 1;
    }
  }
  return terms;
}

/** Every name of a hostlist, in order. The size is checked before any name is made. */
export function expandHostlist(text: string): string[] {
  const terms = splitTerms(text).map(parseTerm);
  checkHostCount(terms.reduce((total, parts) => total + countNames(parts), 0));
  const names: string[] = [];
  for (const parts of terms) {
    let stems = [""];
    for (const part of parts) {
      const endings = typeof part === "string" ? [part] : part.flatMap(spell);
      stems = stems.flatMap((stem) => endings.map((ending) => stem + ending));
    }
    for (const name of stems) names.push(name);
  }
  return names;
}

function parseTerm(term: string): Part[] {
  const refuse = (why: string): never => {
    throw invalid(`bad hostlist ${quoted(term)}: ${why}`);
  };
  const odd = /[^!-~]/u.exec(term)?.[0];
  if (odd)
    refuse(odd === " " ? "separate hosts with commas, not spaces" : `${quoted(odd)} cannot be in a name`);
  return term.split(/(\[[^[\]]*\])/).map((piece, at) => {
    if (at % 2 === 0) return /[[\]]/.test(piece) ? refuse("its brackets do not pair up") : piece;
    // An IPv6 address has at least two colons.
    if (/:.*:/.test(piece)) return piece;
    let firstWidth: number | undefined;
    return piece
      .slice(1, -1)
      .split(",")
      .map((range) => {
        const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
        if (!first || !last) return refuse(`${quoted(range)} is not a number or a range such as 0-3`);
        if (Math.max(first.length, last.length) > MAX_DIGITS) refuse(`${quoted(range)} has too many digits`);
        if (Number(last) < Number(first)) refuse(`${quoted(range)} runs backwards`);
        // RFC 29: the first number's leading zeros apply to the whole list.
        firstWidth ??= paddedWidth(first);
        return { first: Number(first), last: Number(last), width: paddedWidth(first) || firstWidth };
      });
  });
}

/** The width that leading zeros ask for, or 0 if there are none. */
export function paddedWidth(digits: string): number {
  return digits.length > 1 && digits[0] === "0" ? digits.length : 0;
}

function countNames(parts: Part[]): number {
  let count = 1;
  for (const part of parts) {
    if (typeof part !== "string") count *= part.reduce((sum, { first, last }) => sum + last - first + 1, 0);
  }
  return count;
}

function spell({ first, last, width }: Span): string[] {
  return Array.from({ length: last - first + 1 }, (_, at) => String(first + at).padStart(width, "0"));
}
