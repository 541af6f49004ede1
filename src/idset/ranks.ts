import { cached } from "../base/async.js";
import { IdSet } from "./idset.js";

/** As Flux's own messages have it: `3`, or `[0-2,5]`. */
export function formatRanks(ranks: IdSet): string {
  return ranks.encode({ range: true, brackets: true });
}

export function byFirstRank(a: IdSet, b: IdSet): number {
  return (a.first() ?? 0) - (b.first() ?? 0);
}

/** Each distinct value with the ranks that have it, in order of first appearance. Values are compared as JSON. */
export function groupRanks<T>(entries: Iterable<readonly [rank: number, value: T]>): [T, IdSet][] {
  const groups = new Map<string, [T, IdSet]>();
  for (const [rank, value] of entries) {
    const [, ranks] = cached(groups, JSON.stringify(value), (): [T, IdSet] => [value, new IdSet()]);
    ranks.add(rank);
  }
  return [...groups.values()];
}
