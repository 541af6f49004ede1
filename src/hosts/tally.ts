import { cached } from "../base/async.js";
import { IdSet } from "../idset/idset.js";
import { MAX_ID } from "../idset/text.js";
import { checkHostCount, countNames, lengthOf, type Span, type Term } from "./expand.js";

/** A host may be in several groups, so there may be more mentions than hosts. */
const MENTIONS_PER_HOST = 4;

/** The terms that are alike but for the numbers in their brackets. */
interface Shape {
  readonly ids: IdSet;
  count: number;
}

/**
 * Refuses too many hosts before any name is made, which would take seconds. Its count may be too low,
 * so whoever then expands the terms still has to check the exact number.
 */
export class Tally {
  readonly #shapes = new Map<string, Shape>();
  #distinct = 0;
  #mentions = 0;

  add(term: Term): void {
    if (term.length === 1) {
      this.mention(1);
      return;
    }
    const count = countNames(term);
    checkHostCount(count);
    const key = term.map((part) => (typeof part === "string" ? part : `[${part[0]?.width}]`)).join("");
    const shape = cached(this.#shapes, key, () => ({ ids: new IdSet(), count: 0 }));
    const spans = term.length === 3 && typeof term[1] !== "string" ? (term[1] as readonly Span[]) : [];
    // Short ranges are left out: counting the set again for each of a million would be slow.
    const long = spans.filter((span) => span.step === 1 && span.last <= MAX_ID && lengthOf(span) >= 100);
    for (const { first, last } of long) shape.ids.addRange(first, last);
    const longest =
      spans.length > 0 ? spans.reduce((most, span) => Math.max(most, lengthOf(span)), 0) : count;
    const atLeast = Math.max(shape.count, longest, long.length > 0 ? shape.ids.size : 0);
    this.#distinct += atLeast - shape.count;
    shape.count = atLeast;
    checkHostCount(this.#distinct);
    this.mention(count);
  }

  mention(count: number): void {
    this.#mentions += count;
    checkHostCount(this.#mentions / MENTIONS_PER_HOST);
  }
}

/** A shorter text cannot spell out a million names. */
const LONG_TEXT = 4 * 1024 * 1024;

/** With this many, few of a million names share a hash. Those that do make the count too low, never too high. */
const HASH_BITS = 28;

/** In a line with more words than this, they are all names, and not columns about one. */
const MANY_WORDS = 100;

/**
 * The same check for names that are spelled out one by one. Making a string of each would take seconds, so it counts
 * their hashes. In a `table`, only the first word of a line is hosts.
 */
export function checkSpelledOut(text: string, table: boolean): void {
  if (text.length < LONG_TEXT) return;
  const seen = new Uint8Array(2 ** HASH_BITS / 8);
  let [distinct, mentions, hash, length, column] = [0, 0, 0, 0, 0];
  for (let at = 0; at <= text.length; at++) {
    const code = at < text.length ? text.charCodeAt(at) : 0x0a;
    if (code === 0x23 || code === 0x5b) {
      // A comment, or brackets, whose names `Tally` counts.
      at = (text.indexOf(code === 0x23 ? "\n" : "]", at) + 1 || text.length + 1) - 2;
      length = 0;
    } else if (code > 0x2c && code !== 0x5d) {
      hash = Math.imul((length++ === 0 ? 0x811c9dc5 : hash) ^ code, 0x01000193);
    } else {
      if (length > 0 && (!table || column === 0 || column > MANY_WORDS)) {
        const bit = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> (32 - HASH_BITS);
        const byte = seen[bit >>> 3] as number;
        seen[bit >>> 3] = byte | (1 << (bit & 7));
        if (seen[bit >>> 3] !== byte) distinct++;
        checkHostCount(Math.max(distinct, ++mentions / MENTIONS_PER_HOST));
      }
      if (code === 0x0a) column = 0;
      else if (code <= 0x20 && length > 0) column++;
      length = 0;
    }
  }
}
