import { cached } from "../base/async.js";
import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { IdSet } from "../idset/idset.js";
import type { Host } from "./host.js";

export interface Group {
  readonly name: string;
  /** Its own ranks, without its children's. */
  readonly ranks: number[];
  /** Child groups, each with the `FILE:LINE` that named it. */
  readonly children: Map<string, string>;
  readonly connection: Partial<Host>;
}

export interface ResolvedGroup {
  readonly group: Group;
  readonly members: IdSet;
}

/**
 * Gives each group its children's ranks. The result is in Ansible's order of precedence, weakest first:
 * parents before children, and then by name.
 */
export function resolveGroups(groups: ReadonlyMap<string, Group>): ResolvedGroup[] {
  const members = new Map<Group, IdSet>();
  const open = new Set<Group>();
  const collect = (group: Group): IdSet =>
    cached(members, group, () => {
      const ranks = IdSet.from(group.ranks);
      open.add(group);
      for (const [name, place] of group.children) {
        const child = groups.get(name);
        if (!child) throw invalid(`${place}: there is no group ${quoted(name)}`);
        if (open.has(child)) throw invalid(`${place}: group ${quoted(name)} would contain itself`);
        ranks.unionInPlace(collect(child));
      }
      open.delete(group);
      return ranks;
    });
  for (const group of groups.values()) collect(group);

  // A group enters `members` after its children, so in reverse each parent's depth is known in time.
  const depths = new Map<string, number>();
  const depthOf = ({ name }: Group): number => depths.get(name) ?? (name === "all" ? 0 : 1);
  for (const parent of [...members.keys()].reverse()) {
    for (const name of parent.children.keys())
      depths.set(name, Math.max(depths.get(name) ?? 0, depthOf(parent) + 1));
  }
  return [...groups.values()]
    .sort((a, b) => depthOf(a) - depthOf(b) || (a.name < b.name ? -1 : 1))
    .map((group) => ({ group, members: collect(group) }));
}
