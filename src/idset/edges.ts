/**
 * Sorted ranges, stored as the ids at which membership flips: 3-5,9 is [3, 6, 9, 10].
 * An id is a member if an odd number of edges are at or below it.
 */
export class Edges {
  #store: Uint32Array;
  #start = 0;
  #end: number;

  constructor(sorted: Uint32Array = new Uint32Array(0)) {
    this.#store = sorted;
    this.#end = sorted.length;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  at(index: number): number {
    return this.#store[this.#start + index] as number;
  }

  /** Shares memory with this object, so it is good only until the next change. */
  view(): Uint32Array {
    return this.#store.subarray(this.#start, this.#end);
  }

  /** How many edges are at or below `id`. */
  countUpTo(id: number): number {
    let low = 0;
    let high = this.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.at(middle) <= id) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Makes the ids from `first` to `last` members, or not. */
  assign(first: number, last: number, member: boolean): void {
    const from = this.countUpTo(first - 1);
    const to = this.countUpTo(last + 1);
    const fresh: number[] = [];
    if ((from % 2 === 1) !== member) fresh.push(first);
    if ((to % 2 === 1) !== member) fresh.push(last + 1);
    this.#replace(from, to, fresh);
  }

  /** One pass over both. Bit `2 * inThis + inOther` of `table` says whether such an id is in the result. */
  combine(other: Edges, table: number): Edges {
    const left = this.view();
    const right = other.view();
    const merged = new Uint32Array(left.length + right.length);
    let count = 0;
    for (let l = 0, r = 0; l < left.length || r < right.length; ) {
      const a = l < left.length ? (left[l] as number) : Infinity;
      const b = r < right.length ? (right[r] as number) : Infinity;
      if (a <= b) l++;
      if (b <= a) r++;
      if (((table >> (2 * (l & 1) + (r & 1))) & 1) !== (count & 1)) merged[count++] = Math.min(a, b);
    }
    return new Edges(merged.subarray(0, count));
  }

  // Changes at either end cost no move, so filling or draining a set in order is linear.
  #replace(from: number, to: number, fresh: number[]): void {
    const growth = fresh.length - (to - from);
    if (from === 0 && growth <= this.#start) {
      this.#start -= growth;
    } else if (growth !== 0) {
      if (this.#end + growth > this.#store.length) this.#grow();
      this.#store.copyWithin(this.#start + to + growth, this.#start + to, this.#end);
      this.#end += growth;
    }
    this.#store.set(fresh, this.#start + from);
  }

  #grow(): void {
    const { length } = this;
    const start = length >>> 1;
    const store = new Uint32Array(2 * length + 4);
    store.set(this.view(), start);
    [this.#store, this.#start, this.#end] = [store, start, start + length];
  }
}
