import { CodedError, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { foldHostlist } from "../../hosts/fold.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import type { SiteOptions } from "../../site/site.js";
import type { ExecOptions, Selection } from "../options.js";
import type { Purpose, SelectionReader } from "./expression.js";
import type { RankOperand } from "./rank-set.js";

/**
 * The ranks to run on, in ascending order. `job` narrows the candidates, and numbers then count within it.
 * Throws EHOSTUNREACH for a target that does not exist.
 */
export async function selectRanks(
  inventory: Inventory,
  options: Pick<ExecOptions, "rank" | "exclude">,
  site: SiteOptions,
  job?: readonly number[],
): Promise<number[]> {
  const count = job?.length ?? inventory.size;
  let reader: SelectionReader | undefined;
  const read = async (selection: Selection, purpose: Purpose): Promise<RankOperand> => {
    if (selection === undefined || selection === null) throw invalid(`${selection} is not a rank`);
    const text = String(selection);
    const numbers = text === "all" ? new IdSet({ size: count, full: true }) : readIdset(text);
    if (numbers) return { positions: numbers };
    reader ??= new (await import("./expression.js")).SelectionReader(inventory, site, job);
    return reader.read(text, purpose);
  };

  // In an array, the operators of one selection do not reach the others.
  const wanted: RankOperand[] = [];
  for (const selection of [options.rank ?? "all"].flat()) wanted.push(await read(selection, "choose"));
  refuseUnknownHosts(wanted, inventory, "EHOSTUNREACH");
  const targets = wanted.reduce((all, { positions }) => all.unionInPlace(positions), new IdSet());
  const beyond = targets.copy().deleteRange(0, count - 1);
  for (const selection of [options.exclude ?? []].flat()) {
    const excluded = await read(selection, "exclude");
    refuseUnknownHosts([excluded], inventory, "EINVAL");
    targets.differenceInPlace(excluded.positions);
  }
  if (!beyond.isEmpty()) {
    const range =
      count === 1
        ? `${job ? "the job's only node" : "the only rank"} is 0`
        : `${job ? "the job's nodes" : "the ranks"} are 0-${count - 1}`;
    throw new CodedError("EHOSTUNREACH", `One or more invalid --ranks specified: ${beyond} (${range})`);
  }
  const outside = wanted.flatMap((one) => [...(one.outside?.keys() ?? [])]);
  if (outside.length > 0)
    throw new CodedError("EHOSTUNREACH", `the job does not run on ${foldHostlist(outside)}`);
  if (targets.isEmpty()) {
    const chosen = wanted.some(({ positions }) => !positions.isEmpty());
    throw invalid(`No targets specified${chosen ? ": every one of the chosen ranks is excluded" : ""}`);
  }
  return job
    ? Array.from(targets, (position) => job[position] as number).sort((a, b) => a - b)
    : [...targets];
}

function readIdset(text: string): IdSet | undefined {
  return text !== "-" && /^[\d,[\]-]*$/.test(text) ? IdSet.decode(text) : undefined;
}

function refuseUnknownHosts(selections: readonly RankOperand[], inventory: Inventory, code: string): void {
  const unknown = selections.flatMap((one) => [...(one.unknown ?? [])]);
  if (unknown.length === 0) return;
  const group = unknown.find((name) => inventory.groups.has(name));
  const cure = group ? `; the group is @${group}` : "";
  throw new CodedError(code, `the host list does not have ${quoted(foldHostlist(unknown))}${cure}`);
}
