// Host names as a set: sorted and folded in the manner of ClusterShell's nodeset, where order does not matter.
import { cached } from "../base/async.js";

/** The names that differ only in their numbers. */
interface Family {
  /** The text around the numbers. */
  readonly texts: readonly string[];
  /** For each choice of the other numbers, with spaces between, the keys of the last one. */
  readonly rows: Map<string, number[]>;
}

/** Longer runs of digits are text, so that a key is exact in a double. */
const DIGITS = 14;
const NUMBER = new RegExp(`(?<!\\d)(\\d{1,${DIGITS}})(?!\\d)`);

// A number's key is that number with a 1 before it, which keeps its leading zeros. Shorter numbers then sort first,
// so 8 and 08 do not mix, and a fold reads the same by either rule for leading zeros.
const keyOf = (digits: string): number => Number(`1${digits}`);
const digitsOf = (key: number): string => String(key).slice(1);

/** By the text around the numbers, and then by number: n2 before n10. Repeats are dropped. */
export function sortNames(names: Iterable<string>): string[] {
  const sorted: string[] = [];
  for (const { texts, rows } of familiesOf(names)) {
    if (texts.length === 1) sorted.push(texts[0] as string);
    for (const [others, keys] of sortRows(rows)) {
      const [prefix, suffix] = [spell(texts, others), texts.at(-1)];
      for (const key of keys) sorted.push(prefix + digitsOf(key) + suffix);
    }
  }
  return sorted;
}

/** Folds along every number, as in `r[1-2]n[1-4]`. */
export function foldSorted(names: Iterable<string>): string {
  const terms: string[] = [];
  for (const { texts, rows } of familiesOf(names)) {
    if (texts.length === 1) terms.push(texts[0] as string);
    let folded = sortRows(rows).map(([others, keys]) => [...others, foldKeys(keys)]);
    for (let axis = texts.length - 3; axis >= 0; axis--) folded = foldAlong(folded, axis);
    for (const row of folded) terms.push(spell(texts, row));
  }
  return terms.join(",");
}

function familiesOf(names: Iterable<string>): Family[] {
  const families = new Map<string, Family>();
  let [prefix, suffix] = ["", ""];
  let keys: number[] | undefined;
  for (const name of names) {
    // Most names differ from the one before only in their last number.
    const key = keys && keyBetween(name, prefix, suffix);
    if (key) {
      keys?.push(key);
      continue;
    }
    // Brackets in an IPv6 address would not survive.
    const pieces = /:.*:/.test(name) ? [name] : name.split(NUMBER);
    const texts = pieces.filter((_, at) => at % 2 === 0);
    const { rows } = cached(families, texts.join("%"), () => ({ texts, rows: new Map() }));
    const numbers = pieces.filter((_, at) => at % 2 === 1);
    const last = numbers.pop();
    if (last === undefined) continue;
    keys = cached(rows, numbers.join(" "), () => []);
    keys.push(keyOf(last));
    [prefix, suffix] = [spell(texts, numbers), texts.at(-1) as string];
  }
  return [...families].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, family]) => family);
}

function keyBetween(name: string, prefix: string, suffix: string): number | undefined {
  const end = name.length - suffix.length;
  if (end <= prefix.length || end - prefix.length > DIGITS) return undefined;
  if (!name.startsWith(prefix) || !name.endsWith(suffix)) return undefined;
  let key = 1;
  for (let at = prefix.length; at < end; at++) {
    const digit = name.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) return undefined;
    key = key * 10 + digit;
  }
  return key;
}

function sortRows(rows: Family["rows"]): [others: string[], keys: Float64Array][] {
  const compare = (a: string[], b: string[]): number => {
    const at = a.findIndex((digits, place) => digits !== b[place]);
    return keyOf(a[at] ?? "") - keyOf(b[at] ?? "");
  };
  return Array.from(rows, ([others, keys]): [string[], Float64Array] => [
    others ? others.split(" ") : [],
    distinct(new Float64Array(keys).sort()),
  ]).sort(([a], [b]) => compare(a, b));
}

/** In place, since `filter` is slow on a typed array. */
function distinct(sorted: Float64Array): Float64Array {
  let length = 0;
  for (const key of sorted) if (length === 0 || key !== sorted[length - 1]) sorted[length++] = key;
  return sorted.subarray(0, length);
}

/** Makes one row of those that differ only at `axis`. The rows are sorted, and stay so. */
function foldAlong(rows: readonly string[][], axis: number): string[][] {
  const merged = new Map<string, { row: string[]; keys: number[] }>();
  for (const row of rows)
    cached(merged, row.with(axis, "").join(" "), () => ({ row, keys: [] })).keys.push(
      keyOf(row[axis] as string),
    );
  return [...merged.values()].map(({ row, keys }) => row.with(axis, foldKeys(keys)));
}

function foldKeys(keys: ArrayLike<number>): string {
  if (keys.length === 1) return digitsOf(keys[0] as number);
  const ranges: string[] = [];
  for (let at = 0; at < keys.length; at++) {
    const first = keys[at] as number;
    let last = first;
    while (keys[at + 1] === last + 1 || isAfterNines(last, keys[at + 1])) last = keys[++at] as number;
    ranges.push(last === first ? digitsOf(first) : `${digitsOf(first)}-${digitsOf(last)}`);
  }
  return `[${ranges.join(",")}]`;
}

/** After 99, whose key is 199, comes 100, whose key is 1100. */
function isAfterNines(key: number, next: number | undefined): boolean {
  return next === 5.5 * (key + 1) && /^9+$/.test(digitsOf(key));
}

/** The texts with these numbers between them, as far as the numbers go. */
function spell(texts: readonly string[], numbers: readonly string[]): string {
  return numbers.reduce((name, number, at) => name + number + texts[at + 1], texts[0] as string);
}
