import { cached } from "../../../base/async.js";
import { invalid } from "../../../base/errors.js";
import { quoted } from "../../../base/text.js";
import { IdSet } from "../../../idset/idset.js";

export interface AnsibleGroup {
  /** Child groups, each with the `FILE:LINE` that named it. */
  readonly children: Map<string, string>;
  readonly variables: Record<string, string>;
  priority: number;
}

const MAX_DEPTH = 1000;

export function newGroup(): AnsibleGroup {
  return { children: new Map(), variables: {}, priority: 1 };
}

/**
 * Gives each group its `own` ranks and its children's. The result is in Ansible's order of precedence, weakest
 * first: parents before children, then by priority, and then by name.
 */
export function resolveGroups(
  groups: ReadonlyMap<string, AnsibleGroup>,
  own: ReadonlyMap<string, IdSet>,
): Map<string, IdSet> {
  const members = new Map<string, IdSet>();
  const open = new Set<string>();
  const childrenOf = (name: string): Map<string, string> => groups.get(name)?.children ?? new Map();
  const collect = (name: string): IdSet =>
    cached(members, name, () => {
      const ranks = new IdSet().unionInPlace(own.get(name) ?? new IdSet());
      open.add(name);
      for (const [child, place] of childrenOf(name)) {
        if (!own.has(child)) throw invalid(`${place}: there is no group ${quoted(child)}`);
        if (open.has(child)) throw invalid(`${place}: group ${quoted(child)} would contain itself`);
        if (open.size > MAX_DEPTH) throw invalid(`${place}: groups nest more than ${MAX_DEPTH} deep`);
        ranks.unionInPlace(collect(child));
      }
      open.delete(name);
      return ranks;
    });
  for (const name of own.keys()) collect(name);

  // A group enters `members` after its children, so in reverse each parent's depth is known in time.
  const depths = new Map<string, number>();
  const depthOf = (name: string): number => depths.get(name) ?? (name === "all" ? 0 : 1);
  for (const parent of [...members.keys()].reverse()) {
    for (const name of childrenOf(parent).keys())
      depths.set(name, Math.max(depths.get(name) ?? 0, depthOf(parent) + 1));
  }
  const priorityOf = (name: string): number => groups.get(name)?.priority ?? 1;
  return new Map(
    [...members].sort(
      ([a], [b]) => depthOf(a) - depthOf(b) || priorityOf(a) - priorityOf(b) || (a < b ? -1 : 1),
    ),
  );
}
