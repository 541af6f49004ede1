import { indexBy } from "./hostlist.js";
import type { Inventory } from "./inventory.js";

/** A file name for each rank. They come from the whole instance, so that a rank's files have the same names whichever others are targeted. */
export function fileNames({ hosts }: Inventory): string[] {
  const plain = hosts.map(({ name }) => name.slice(0, 200).replace(/^\.|[^\w.:+@-]/g, "_"));
  // Some file systems ignore case.
  const ranksByName = indexBy(plain, (name) => [name.toLowerCase()]);
  return plain.map((name, rank) => {
    if (ranksByName.get(name.toLowerCase())?.length === 1) return name;
    // No plain name has a "#", so the second form cannot be another host's.
    return ranksByName.has(`${name}.${rank}`.toLowerCase()) ? `${name}#${rank}` : `${name}.${rank}`;
  });
}
