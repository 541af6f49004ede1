import { invalid } from "../base/errors.js";
import { checkNames } from "../base/options.js";
import { Edges } from "./edges.js";
import { decodeEdges, encodeEdges, MAX_ID } from "./text.js";

export interface IdSetOptions {
  /** The universe is the ids below this. Default 0. */
  size?: number;
  /** Let the universe grow instead of refusing ids beyond it. The default when `size` is left out. */
  autogrow?: boolean;
  /** Start with the whole universe. */
  full?: boolean;
}

export interface DecodeOptions extends Omit<IdSetOptions, "full"> {
  /** Demand RFC 22's ascending order, with no repeats. */
  strict?: boolean;
  /** Read only this many characters. */
  length?: number;
}

export interface EncodeOptions {
  /** Write runs as `1-3`. */
  range?: boolean;
  /** Put brackets around more than one id. */
  brackets?: boolean;
}

// Truth tables for Edges.combine.
const UNION = 0b1110;
const INTERSECTION = 0b1000;
const DIFFERENCE = 0b0100;
const SYMMETRIC_DIFFERENCE = 0b0110;

/**
 * A set of ids from 0 to 2^32 - 2. Cost follows the number of ranges, not of ids.
 * A call that throws leaves the set as it was.
 */
export class IdSet implements Iterable<number> {
  #edges = new Edges();
  #universe: number;
  readonly #autogrow: boolean;

  constructor(options?: IdSetOptions) {
    if (options) checkNames("IdSet", options, ["size", "autogrow", "full"]);
    const { size, autogrow = size === undefined, full = false } = options ?? {};
    this.#universe = checkWhole(size ?? 0, MAX_ID + 1, "size");
    this.#autogrow = autogrow;
    if (full) this.fill();
  }

  static decode(text: string, options: DecodeOptions = {}): IdSet {
    checkNames("decode", options, ["strict", "length", "size", "autogrow"]);
    const { strict = false, length, size, autogrow } = options;
    if (typeof text !== "string") throw invalid(`an idset is decoded from a string, not from ${typeof text}`);
    const part = length === undefined ? text : text.slice(0, checkWhole(length, text.length, "length"));
    return new IdSet({ size, autogrow }).#adopt(decodeEdges(part, strict));
  }

  static from(ids: Iterable<number>): IdSet {
    const set = new IdSet();
    for (const id of Uint32Array.from(ids, checkId).sort()) set.add(id);
    return set;
  }

  /** How many ids it holds. */
  get size(): number {
    const edges = this.#edges;
    let count = 0;
    for (let at = 0; at < edges.length; at += 2) count += edges.at(at + 1) - edges.at(at);
    return count;
  }

  /** One more than the largest id that fits without growing. */
  get universe(): number {
    return this.#universe;
  }

  isEmpty(): boolean {
    return this.#edges.length === 0;
  }

  has(id: number): boolean {
    return Number.isInteger(id) && this.#edges.countUpTo(id) % 2 === 1;
  }

  equals(other: IdSet): boolean {
    const [ours, theirs] = [this.#edges.view(), IdSet.#edgesOf(other).view()];
    return ours.length === theirs.length && ours.every((edge, at) => edge === theirs[at]);
  }

  first(): number | undefined {
    return this.next(-1);
  }

  last(): number | undefined {
    return this.previous(Infinity);
  }

  /** The smallest member above `id`, which need not be one itself. */
  next(id: number): number | undefined {
    const candidate = Math.floor(id) + 1;
    const at = this.#edges.countUpTo(candidate);
    if (at % 2 === 1) return candidate;
    return at < this.#edges.length ? this.#edges.at(at) : undefined;
  }

  /** The largest member below `id`, which need not be one itself. */
  previous(id: number): number | undefined {
    const candidate = Math.ceil(id) - 1;
    const at = this.#edges.countUpTo(candidate);
    if (at % 2 === 1) return candidate;
    return at > 0 ? this.#edges.at(at - 1) - 1 : undefined;
  }

  /** Ascending. The set may be changed on the way. */
  *[Symbol.iterator](): IterableIterator<number> {
    for (let id = this.first(); id !== undefined; id = this.next(id)) yield id;
  }

  /** Ascending, removing each id as it is yielded. */
  *drain(): IterableIterator<number> {
    for (let id = this.first(); id !== undefined; id = this.first()) {
      this.delete(id);
      yield id;
    }
  }

  copy(): IdSet {
    const copy = new IdSet({ size: this.#universe, autogrow: this.#autogrow });
    return copy.#adopt(new Edges(this.#edges.view().slice()));
  }

  /** Adds the whole universe. */
  fill(): this {
    return this.#universe > 0 ? this.addRange(0, this.#universe - 1) : this;
  }

  clear(): this {
    return this.#adopt(new Edges());
  }

  add(id: number): this {
    return this.addRange(id, id);
  }

  /** Both ends are included. */
  addRange(first: number, last: number): this {
    checkRange(first, last);
    this.#makeRoom(last);
    this.#edges.assign(first, last, true);
    return this;
  }

  /** Returns whether the id was a member. */
  delete(id: number): boolean {
    const had = this.has(id);
    this.deleteRange(id, id);
    return had;
  }

  /** Both ends are included. */
  deleteRange(first: number, last: number): this {
    checkRange(first, last);
    this.#edges.assign(first, last, false);
    return this;
  }

  union(other: IdSet): IdSet {
    return this.#combined(other, UNION);
  }

  intersection(other: IdSet): IdSet {
    return this.#combined(other, INTERSECTION);
  }

  difference(other: IdSet): IdSet {
    return this.#combined(other, DIFFERENCE);
  }

  symmetricDifference(other: IdSet): IdSet {
    return this.#combined(other, SYMMETRIC_DIFFERENCE);
  }

  unionInPlace(other: IdSet): this {
    return this.#adopt(this.#edges.combine(IdSet.#edgesOf(other), UNION));
  }

  intersectionInPlace(other: IdSet): this {
    return this.#adopt(this.#edges.combine(IdSet.#edgesOf(other), INTERSECTION));
  }

  differenceInPlace(other: IdSet): this {
    return this.#adopt(this.#edges.combine(IdSet.#edgesOf(other), DIFFERENCE));
  }

  symmetricDifferenceInPlace(other: IdSet): this {
    return this.#adopt(this.#edges.combine(IdSet.#edgesOf(other), SYMMETRIC_DIFFERENCE));
  }

  encode(options: EncodeOptions = {}): string {
    checkNames("encode", options, ["range", "brackets"]);
    const { range = false, brackets = false } = options;
    const { size } = this;
    const text = encodeEdges(this.#edges.view(), range, range ? this.#edges.length : size);
    return brackets && size > 1 ? `[${text}]` : text;
  }

  toString(): string {
    return this.encode({ range: true });
  }

  static #edgesOf(other: unknown): Edges {
    if (other instanceof IdSet) return other.#edges;
    throw invalid("the other set must be an IdSet, as IdSet.decode and IdSet.from give");
  }

  // A new set grows as needed, so combining two valid sets cannot fail.
  #combined(other: IdSet, table: number): IdSet {
    const edges = this.#edges.combine(IdSet.#edgesOf(other), table);
    const result = new IdSet({ size: Math.max(this.#universe, other.#universe), autogrow: true });
    return result.#adopt(edges);
  }

  #adopt(edges: Edges): this {
    if (edges.length > 0) this.#makeRoom(edges.at(edges.length - 1) - 1);
    this.#edges = edges;
    return this;
  }

  #makeRoom(id: number): void {
    if (id < this.#universe) return;
    if (!this.#autogrow) throw invalid(`id ${id} is beyond this set's fixed size of ${this.#universe}`);
    this.#universe = id + 1;
  }
}

function checkWhole(value: number, largest: number, name: string): number {
  if (Number.isInteger(value) && value >= 0 && value <= largest) return value;
  throw invalid(`${name} ${String(value)} is not a whole number from 0 to ${largest}`);
}

function checkId(id: number): number {
  return checkWhole(id, MAX_ID, "id");
}

function checkRange(first: number, last: number): void {
  if (checkId(first) > checkId(last)) throw invalid(`the range ${first}-${last} runs backwards`);
}
