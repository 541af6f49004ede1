import { invalid } from "../../../base/errors.js";
import { quoted } from "../../../base/text.js";
import { checkHostCount } from "../../expand.js";

// Three parts can also be IPv6, but an address with only two colons has them side by side.
const RANGE = /\[(?:(\d*):(\d+)|([a-zA-Z]):([a-zA-Z]))(?::(\d+))?\]/;

export function hasAnsibleRange(term: string): boolean {
  return RANGE.test(term);
}

/** Expands `www[01:50]`, `db-[a:f]` and `n[0:8:2]`. */
export function expandAnsibleRanges(term: string): string[] {
  const match = RANGE.exec(term);
  if (!match) return [term];
  const [whole, low = "", high, lowLetter, highLetter, stride = "1"] = match;
  const first = lowLetter?.charCodeAt(0) ?? Number(low);
  const last = highLetter?.charCodeAt(0) ?? Number(high);
  if (last < first || Number(stride) < 1) throw invalid(`the range ${quoted(whole)} does not run forwards`);
  const endings = expandAnsibleRanges(term.slice(match.index + whole.length));
  const length = Math.floor((last - first) / Number(stride)) + 1;
  checkHostCount(length * endings.length);
  return Array.from({ length }, (_, at) => first + at * Number(stride)).flatMap((id) => {
    const middle = lowLetter ? String.fromCharCode(id) : String(id).padStart(low.length, "0");
    return endings.map((ending) => term.slice(0, match.index) + middle + ending);
  });
}

/** A hostlist with as many names, for counting them. */
export function asHostlist(term: string): string {
  return term.replace(new RegExp(RANGE, "g"), (_, low, high, lowLetter, highLetter, stride = "1") =>
    lowLetter
      ? `[${lowLetter.charCodeAt(0)}-${highLetter.charCodeAt(0)}/${stride}]`
      : `[${low || 0}-${high}/${stride}]`,
  );
}
