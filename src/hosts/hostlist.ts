import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { IdSet } from "../idset/idset.js";
import { checkHostCount, expandHostlist } from "./expand.js";
import { foldHostlist } from "./fold.js";

const NAME = /^(?:[!-+\--Z\\^-~]|\[[^[\],:\s]*:[^[\],:\s]*:[^[\],\s]*\])+$/;

/** An ordered list of host names, in which a position is a rank. It never changes. */
export class Hostlist implements Iterable<string> {
  readonly #names: readonly string[];
  #ranks: Map<string, number[]> | undefined;

  private constructor(names: readonly string[]) {
    this.#names = names;
  }

  static decode(text: string): Hostlist {
    if (typeof text !== "string")
      throw invalid(`a hostlist is decoded from a string, not from ${typeof text}`);
    return new Hostlist(expandHostlist(text));
  }

  /** From single names, which are not expanded. */
  static from(names: Iterable<string>): Hostlist {
    const list = [...names];
    checkHostCount(list.length);
    for (const name of list) {
      if (typeof name !== "string" || !NAME.test(name))
        throw invalid(`${quoted(String(name))} is not one host name`);
    }
    return new Hostlist(list);
  }

  get size(): number {
    return this.#names.length;
  }

  hostOf(rank: number): string | undefined {
    return this.#names[rank];
  }

  /** The first rank of `host`. */
  rankOf(host: string): number | undefined {
    return this.#lookUp(host)[0];
  }

  /** Every rank of `host`, since a name may repeat. */
  ranksOf(host: string): IdSet {
    return IdSet.from(this.#lookUp(host));
  }

  [Symbol.iterator](): IterableIterator<string> {
    return this.#names.values();
  }

  encode(): string {
    return foldHostlist(this.#names);
  }

  toString(): string {
    return this.encode();
  }

  #lookUp(host: string): number[] {
    this.#ranks ??= indexBy(this.#names, (name) => [name]);
    return this.#ranks.get(host) ?? [];
  }
}

/** The positions at which each key occurs, in order. */
export function indexBy<T>(
  items: readonly T[],
  keysOf: (item: T) => Iterable<string>,
): Map<string, number[]> {
  const index = new Map<string, number[]>();
  items.forEach((item, position) => {
    for (const key of keysOf(item)) {
      const positions = index.get(key);
      if (!positions) index.set(key, [position]);
      else if (positions.at(-1) !== position) positions.push(position);
    }
  });
  return index;
}
