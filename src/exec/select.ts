import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { expandHostlist, splitTerms } from "../hosts/expand.js";
import { foldHostlist } from "../hosts/fold.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import type { ExecOptions, Selection } from "./options.js";

/** What a selection names: positions among the candidates, and ranks of the instance. */
interface Named {
  positions: IdSet;
  ranks: IdSet;
}

/**
 * The ranks to run on, in ascending order. `job` narrows the candidates, and numbers then count within it.
 * Throws EHOSTUNREACH for a target that does not exist.
 */
export function selectRanks(
  inventory: Inventory,
  options: Pick<ExecOptions, "rank" | "exclude">,
  job?: readonly number[],
): number[] {
  const candidates = job ?? [...inventory.hosts.keys()];
  const read = (selection: Selection, code: string): Named =>
    readSelection(String(selection), inventory, candidates.length, code);
  const wanted = read(options.rank ?? "all", "EHOSTUNREACH");
  const excluded = [options.exclude ?? []].flat().map((selection) => read(selection, "EINVAL"));

  const beyond = wanted.positions.copy().deleteRange(0, candidates.length - 1);
  if (!beyond.isEmpty()) {
    const range = `${job ? "the job's nodes" : "the ranks"} are ${new IdSet({ size: candidates.length, full: true })}`;
    throw new CodedError("EHOSTUNREACH", `One or more invalid --ranks specified: ${beyond} (${range})`);
  }
  const outside =
    job && !String(options.rank).includes("@") ? wanted.ranks.difference(IdSet.from(job)) : undefined;
  if (outside?.isEmpty() === false)
    throw new CodedError("EHOSTUNREACH", `the job does not run on ${inventory.fold(outside)}`);

  const targets = candidates.filter((rank, position) => {
    const names = ({ positions, ranks }: Named): boolean => positions.has(position) || ranks.has(rank);
    return names(wanted) && !excluded.some(names);
  });
  if (targets.length === 0) throw invalid("No targets specified");
  return targets.sort((a, b) => a - b);
}

function readSelection(text: string, inventory: Inventory, count: number, codeIfUnknown: string): Named {
  const named: Named = { positions: new IdSet(), ranks: new IdSet() };
  if (/^[\d,[\]-]*$/.test(text)) return { ...named, positions: IdSet.decode(text) };
  const unknown: string[] = [];
  for (const term of splitTerms(text)) {
    if (term === "all") named.positions.addRange(0, count - 1);
    else if (term.startsWith("@"))
      named.ranks.unionInPlace(findGroup(term.slice(1), inventory, codeIfUnknown));
    else if (isMeantAsIdset(term, inventory)) named.positions.unionInPlace(IdSet.decode(term));
    else {
      const names = expandHostlist(term);
      named.ranks.unionInPlace(IdSet.from(names.flatMap((name) => inventory.ranksOf(name))));
      for (const name of names) if (inventory.ranksOf(name).length === 0) unknown.push(name);
    }
  }
  const group = unknown.find((name) => inventory.groups.has(name));
  const cure = group ? `; the group is @${group}` : "";
  if (unknown.length > 0)
    throw new CodedError(
      codeIfUnknown,
      `the host list does not have ${quoted(foldHostlist(unknown))}${cure}`,
    );
  return named;
}

/** `4.2` and `1e3` are mistyped idsets, but `10.0.0.1` and `3com` are hosts. */
function isMeantAsIdset(term: string, inventory: Inventory): boolean {
  if (inventory.ranksOf(term).length > 0 || /[.].*[.].*[.]|:/.test(term)) return false;
  return /^[\d\s.[\],+-]+$|^\d+e\d+$|^0x/.test(term);
}

function findGroup(name: string, { groups, size }: Inventory, code: string): IdSet {
  const ranks = name === "all" ? new IdSet({ size, full: true }) : groups.get(name);
  if (ranks) return ranks;
  const known = [...groups.keys()].filter((group) => group !== "all" && group !== "ungrouped").sort();
  const cure =
    known.length > 0 ? `the groups are ${known.slice(0, 20).join(", ")}` : "groups come from a hosts file";
  throw new CodedError(code, `there is no group ${quoted(`@${name}`)}; ${cure}`);
}
