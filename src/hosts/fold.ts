import { MAX_DIGITS, paddedWidth } from "./expand.js";

/** Folds neighbours that differ in one number. Order and repeats are kept, and the result is plain RFC 29. */
export function foldHostlist(names: readonly string[]): string {
  const terms: string[] = [];
  for (let at = 0; at < names.length; ) {
    const name = names[at] as string;
    const field = varyingField(name, names[at + 1]);
    const ids = field ? readRun(names, at, field) : [];
    if (field && ids.length > 1) terms.push(`${field.prefix}[${spellIds(ids, field.width)}]${field.suffix}`);
    else terms.push(name);
    at += Math.max(ids.length, 1);
  }
  return terms.join(",");
}

interface Field {
  prefix: string;
  suffix: string;
  width: number;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

/** The number in `name` at which `next` first differs from it. */
function varyingField(name: string, next: string | undefined): Field | undefined {
  if (next === undefined || name.includes("[")) return undefined;
  let start = 0;
  while (start < name.length && name.charCodeAt(start) === next.charCodeAt(start)) start++;
  let end = start;
  while (isDigit(name.charCodeAt(start - 1))) start--;
  while (isDigit(name.charCodeAt(end))) end++;
  if (start === end) return undefined;
  return {
    prefix: name.slice(0, start),
    suffix: name.slice(end),
    width: paddedWidth(name.slice(start, end)),
  };
}

/** The numbers of the names from `from` on, for as long as the field spells them exactly. */
function readRun(names: readonly string[], from: number, { prefix, suffix, width }: Field): number[] {
  const ids: number[] = [];
  for (let at = from; at < names.length; at++) {
    const name = names[at] as string;
    const end = name.length - suffix.length;
    const digits = end - prefix.length;
    if (digits < Math.max(width, 1) || digits > MAX_DIGITS) break;
    if (!name.startsWith(prefix) || !name.endsWith(suffix)) break;
    if (digits > Math.max(width, 1) && name[prefix.length] === "0") break;
    let id = 0;
    for (let place = prefix.length; place < end; place++) {
      const code = name.charCodeAt(place);
      if (!isDigit(code)) return ids;
      id = id * 10 + code - 0x30;
    }
    ids.push(id);
  }
  return ids;
}

function spellIds(ids: number[], width: number): string {
  const spell = (id: number): string => String(id).padStart(width, "0");
  const ranges: string[] = [];
  for (let at = 0; at < ids.length; at++) {
    const first = ids[at] as number;
    let last = first;
    for (; ids[at + 1] === last + 1; at++) last++;
    ranges.push(last > first ? `${spell(first)}-${spell(last)}` : spell(first));
  }
  return ranges.join(",");
}
