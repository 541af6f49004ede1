import { dirname, join, normalize, relative } from "node:path/posix";
import type { Entry } from "./manifest.js";

/** An entry whose place on a host is a link, with the real paths of that link's directory and of its target. */
export interface Followed {
  readonly entry: Entry;
  readonly folder: string;
  readonly target: string;
}

/** Finds two entries that a link makes into one, of which each would undo the other at every run. */
export function findAlias(
  entries: readonly Entry[],
  followed: readonly Followed[],
): { link: Entry; other: Entry } | undefined {
  const links = followed.filter(({ entry }) => entry.kind !== "parent");
  if (links.length === 0) return undefined;
  const byPath = new Map(entries.map((entry) => [normalize(entry.path), entry]));
  const byTarget = new Map<string, Entry>();
  for (const { entry, folder, target } of links) {
    const other = byTarget.get(target) ?? byPath.get(join(dirname(entry.path), relative(folder, target)));
    if (other && other !== entry && other.kind === entry.kind) return { link: entry, other };
    byTarget.set(target, entry);
  }
  return undefined;
}
