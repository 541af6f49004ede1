import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { Edges } from "./edges.js";

/** Flux keeps 2^32 - 1 to mean "any rank". */
export const MAX_ID = 2 ** 32 - 2;

const LONGEST_TEXT = 2 ** 28;
const [COMMA, HYPHEN, ZERO] = [0x2c, 0x2d, 0x30];

/** Reads RFC 22's form. Unless `strict`, ranges may come in any order and may overlap. */
export function decodeEdges(text: string, strict: boolean): Edges {
  const body = text.startsWith("[") && text.endsWith("]") ? text.slice(1, -1) : text;
  if (body === "") return new Edges();
  const firsts = new Uint32Array((body.length + 1) >>> 1);
  const lasts = new Uint32Array(firsts.length);
  let count = 0;
  let ascending = true;
  let start = 0;
  let at = 0;

  const refuse = (why: string): never => {
    const fragment = body.slice(start).split(",", 1)[0] as string;
    throw invalid(`bad idset ${quoted(text)}: ${quoted(fragment)} ${why}`);
  };
  const readId = (): number => {
    const from = at;
    let id = 0;
    for (
      let digit = body.charCodeAt(at) - ZERO;
      digit >= 0 && digit <= 9;
      digit = body.charCodeAt(++at) - ZERO
    ) {
      id = id * 10 + digit;
    }
    if (at === from) refuse("is not an id or a range such as 0-3");
    if (at - from > 1 && body.charCodeAt(from) === ZERO) refuse("has a leading zero");
    return id > MAX_ID ? refuse(`is beyond the largest id, ${MAX_ID}`) : id;
  };

  for (; at <= body.length; start = ++at) {
    const first = readId();
    let last = first;
    if (body.charCodeAt(at) === HYPHEN) {
      at++;
      last = readId();
    }
    if (at < body.length && body.charCodeAt(at) !== COMMA) refuse("is not an id or a range such as 0-3");
    if (last < first) refuse("runs backwards");
    if (count > 0 && first <= (lasts[count - 1] as number)) {
      if (strict) refuse("is not in ascending order");
      ascending = false;
    }
    firsts[count] = first;
    lasts[count++] = last;
  }
  const ends = [firsts.subarray(0, count), lasts.subarray(0, count)] as const;
  // Which ids are covered does not depend on which start belongs to which end.
  if (!ascending) for (const list of ends) list.sort();
  return joinRanges(...ends);
}

function joinRanges(firsts: Uint32Array, lasts: Uint32Array): Edges {
  const edges = new Uint32Array(2 * firsts.length);
  let count = 0;
  for (let at = 0; at < firsts.length; at++) {
    const first = firsts[at] as number;
    if (count > 0 && first <= (edges[count - 1] as number)) count--;
    else edges[count++] = first;
    edges[count++] = (lasts[at] as number) + 1;
  }
  return new Edges(edges.subarray(0, count));
}

/** `numbers` is an upper bound on how many numbers the text will hold. */
export function encodeEdges(edges: Uint32Array, asRanges: boolean, numbers: number): string {
  const room = numbers * (String(edges.at(-1)).length + 1);
  if (room > LONGEST_TEXT) {
    throw new CodedError("EOVERFLOW", `${numbers} ids are too many to list; encode with { range: true }`);
  }
  // Digits go straight into bytes: a string for each number would cost several times as much.
  const text = Buffer.allocUnsafe(room);
  let length = 0;
  const put = (id: number, separator: number): void => {
    for (let rest = id; rest >= 10; rest = (rest / 10) >>> 0) length++;
    for (let rest = id, at = length; ; rest = (rest / 10) >>> 0) {
      text[at--] = ZERO + (rest % 10);
      if (rest < 10) break;
    }
    text[length + 1] = separator;
    length += 2;
  };
  for (let at = 0; at < edges.length; at += 2) {
    const first = edges[at] as number;
    const last = (edges[at + 1] as number) - 1;
    if (!asRanges) for (let id = first; id < last; id++) put(id, COMMA);
    else if (first < last) put(first, HYPHEN);
    put(last, COMMA);
  }
  return text.toString("latin1", 0, Math.max(0, length - 1));
}
