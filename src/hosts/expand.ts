import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

const MAX_HOSTS = 1_000_000;

/** Longer numbers are not exact in a double. */
export const MAX_DIGITS = 15;

/**
 * - `rfc29`: Flux's hostlists, in which the first number's leading zeros apply to the whole list.
 * - `typed`: the same with steps, for what a person gives us.
 * - `site`: with steps, and each range has its own zeros, as pdsh, Slurm, genders and ClusterShell mean it.
 */
export type Dialect = "rfc29" | "typed" | "site";

export interface Span {
  readonly first: number;
  readonly last: number;
  readonly step: number;
  readonly width: number;
  /** It has leading zeros only because the list's first number does. */
  readonly inherits: boolean;
}

/** One name with its brackets, not yet expanded. Each part is literal text, or the numbers in one pair of brackets. */
export type Term = readonly (string | readonly Span[])[];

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
export function expandHostlist(
  text: string,
  dialect: Dialect = "rfc29",
  warn?: (message: string) => void,
): string[] {
  const terms = splitTerms(text).map((term) => parseTerm(term, dialect, warn));
  checkHostCount(terms.reduce((total, term) => total + countNames(term), 0));
  const names: string[] = [];
  for (const term of terms) for (const name of expandTerm(term)) names.push(name);
  return names;
}

export function expandTerm(term: Term): string[] {
  if (term.length === 1) return [term[0] as string];
  checkHostCount(countNames(term));
  let stems = [""];
  for (const part of term) {
    if (part === "") continue;
    const endings = typeof part === "string" ? [part] : spell(part);
    const longer: string[] = [];
    for (const stem of stems) for (const ending of endings) longer.push(stem + ending);
    stems = longer;
  }
  return stems;
}

/** `warn` is told if other tools read other names from it. */
export function parseTerm(text: string, dialect: Dialect, warn?: (message: string) => void): Term {
  if (/^[\w.-]+$/.test(text)) return [text];
  const refuse = (why: string): never => {
    throw invalid(`bad hostlist ${quoted(text)}: ${why}`);
  };
  const odd = /[^!-~]/u.exec(text)?.[0];
  if (odd)
    refuse(odd === " " ? "separate hosts with commas, not spaces" : `${quoted(odd)} cannot be in a name`);
  const term = text.split(/(\[[^[\]]*\])/).map((piece, at) => {
    if (at % 2 === 0) return /[[\]]/.test(piece) ? refuse("its brackets do not pair up") : piece;
    // An IPv6 address has at least two colons.
    if (/:.*:/.test(piece)) return piece;
    let firstWidth = dialect === "site" ? 0 : undefined;
    return piece
      .slice(1, -1)
      .split(",")
      .map((range) => {
        const [, first, last = first, step] = /^(\d+)(?:-(\d+)(?:\/(\d+))?)?$/.exec(range) ?? [];
        if (!first || !last || (step && dialect === "rfc29"))
          return refuse(`${quoted(range)} is not a number or a range such as 0-3`);
        if (Math.max(first.length, last.length, step?.length ?? 0) > MAX_DIGITS)
          refuse(`${quoted(range)} has too many digits`);
        if (Number(last) < Number(first)) refuse(`${quoted(range)} runs backwards`);
        if (Number(step) === 0) refuse(`${quoted(range)} has a step of 0`);
        firstWidth ??= paddedWidth(first);
        const width = paddedWidth(first) || firstWidth;
        const inherits = width > first.length;
        return { first: Number(first), last: Number(last), step: Number(step ?? 1), width, inherits };
      });
  });
  const warning = warn && paddingWarning(text, term);
  if (warning) warn(warning);
  return term;
}

function paddingWarning(text: string, term: Term): string | undefined {
  for (const part of term) {
    const span = typeof part === "string" ? undefined : part.find(({ inherits }) => inherits);
    if (!span) continue;
    const spellFirst = ({ first, width }: Span): string => String(first).padStart(width, "0");
    const name = (width: number): string =>
      term
        .map((other) => (other === part ? spellFirst({ ...span, width }) : other))
        .map((other) => (typeof other === "string" ? other : spellFirst(other[0] as Span)))
        .join("");
    return `${quoted(text)} has ${name(span.width)}, as in Flux, where pdsh and ClusterShell mean ${name(0)}; write the zeros out, or write ${name(0)} by itself`;
  }
  return undefined;
}

/** The width that leading zeros ask for, or 0 if there are none. */
export function paddedWidth(digits: string): number {
  return digits.length > 1 && digits[0] === "0" ? digits.length : 0;
}

export function countNames(term: Term): number {
  let count = 1;
  for (const part of term) {
    if (typeof part !== "string") count *= part.reduce((sum, span) => sum + lengthOf(span), 0);
  }
  return count;
}

export function lengthOf({ first, last, step }: Span): number {
  return Math.floor((last - first) / step) + 1;
}

function spell(spans: readonly Span[]): string[] {
  const numbers: string[] = [];
  for (const { first, last, step, width } of spans)
    for (let id = first; id <= last; id += step) numbers.push(String(id).padStart(width, "0"));
  return numbers;
}
