// Ranks count from 0, and are easily taken for the numbers in the hosts' names.
import type { Inventory } from "../../hosts/inventory.js";
import { parseExpression } from "../../hosts/language/parse.js";
import { IdSet } from "../../idset/idset.js";
import type { RunArguments } from "../options/flux-exec.js";

/** `-w 'node[1-4]' -x 4` leaves out nobody. */
export function slipInExclusion(args: RunArguments, inventory: Inventory): string | undefined {
  const numbers = numbersIn(args)["-x"];
  if ((numbers.last() ?? 0) < inventory.size) return undefined;
  const meant = [...inventory.hosts.keys()].filter(
    (rank) => numberOf(inventory, rank) !== undefined && numbers.has(numberOf(inventory, rank) as number),
  );
  if (!meant.some((rank) => (numberOf(inventory, rank) as number) >= inventory.size)) return undefined;
  const hosts = inventory.foldSorted(meant);
  return `-x takes ranks, which here are 0-${inventory.size - 1}, and not the numbers in names; for those, write -x '${hosts}'`;
}

/** Says which hosts the ranks in -r and -x are, if their own numbers are others. */
export function meaningOfRanks(args: RunArguments, inventory: Inventory): string | undefined {
  const lines = Object.entries(numbersIn(args)).flatMap(([flag, numbers]) => {
    const ranks = numbers.intersection(new IdSet({ size: inventory.size, full: true }));
    const differs = [...ranks].some((rank) => (numberOf(inventory, rank) ?? rank) !== rank);
    return differs ? `${flag} ${ranks} is ${inventory.foldSorted(ranks)}` : [];
  });
  return lines.length > 0 ? `ranks count from 0, so ${lines.join(", and ")}` : undefined;
}

/** With a job, numbers count within it, and whoever gives them knows that. */
function numbersIn({ rank, exclude = [], jobid }: RunArguments): Record<"-r" | "-x", IdSet> {
  const among = (texts: string[]): IdSet => (jobid === undefined ? numbersAmong(texts) : new IdSet());
  return { "-r": among(rank === undefined ? [] : [rank]), "-x": among(exclude) };
}

function numbersAmong(texts: readonly string[]): IdSet {
  return texts
    .flatMap((text) => [...parseExpression(text)])
    .filter(({ kind }) => kind === "names")
    .reduce((all, { text }) => all.unionInPlace(decoded(text)), new IdSet());
}

/** Empty for a host's name, even one such as 1-2-3. */
function decoded(term: string): IdSet {
  try {
    return IdSet.decode(term);
  } catch {
    return new IdSet();
  }
}

/** That of node7.example.com is 7. An address has none. */
function numberOf({ hosts }: Inventory, rank: number): number | undefined {
  const digits = /^[^.:]*[^\d.:](\d{1,9})(\.|$)/.exec(hosts[rank]?.name ?? "")?.[1];
  return digits === undefined ? undefined : Number(digits);
}
