import { CodedError } from "../base/errors.js";
import type { Inventory } from "../hosts/inventory.js";
import { formatRanks, groupRanks } from "../idset/ranks.js";

export type RankReason = readonly [rank: number, reason: string];

/** Says which hosts kept Flux from starting, with one line for each reason. */
export function bootFailure(inventory: Inventory, reasons: Iterable<RankReason>): CodedError {
  const lines = groupRanks(reasons).map(
    ([reason, ranks]) => `\n  rank ${formatRanks(ranks)}: ${inventory.fold(ranks)}: ${reason}`,
  );
  return new CodedError("ECHILD", `Flux was not started, since it needs every host:${lines.join("")}`);
}
