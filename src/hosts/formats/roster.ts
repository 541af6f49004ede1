import { cached } from "../../base/async.js";
import { IdSet } from "../../idset/idset.js";
import { checkHostCount } from "../expand.js";
import { formatHost, type Host } from "../host.js";
import { Inventory } from "../inventory.js";

/** Gives ranks to a file's hosts in the order of first mention, and keeps their groups. */
export class Roster {
  readonly hosts: Host[] = [];
  readonly #ranks = new Map<string, number>();
  readonly #groups = new Map<string, number[]>();

  /** A host whose `key` has come before keeps that rank. */
  add(host: Host, groups: readonly string[] = [], key = formatHost(host)): number {
    let rank = this.#ranks.get(key);
    if (rank === undefined) {
      rank = this.hosts.push(host) - 1;
      checkHostCount(this.hosts.length);
      this.#ranks.set(key, rank);
    }
    for (const name of groups) this.group(name).push(rank);
    return rank;
  }

  /** Its ranks. The group exists from now on, even if it stays empty. */
  group(name: string): number[] {
    return cached(this.#groups, name, () => []);
  }

  /** As in Ansible, `all` has every host and `ungrouped` those that are in no other group. */
  groups(): Map<string, IdSet> {
    const groups = new Map([...this.#groups].map(([name, ranks]) => [name, IdSet.from(ranks)]));
    const all = new IdSet({ size: this.hosts.length, full: true });
    const loose = all.copy();
    for (const [name, ranks] of groups)
      if (name !== "all" && name !== "ungrouped") loose.differenceInPlace(ranks);
    return groups.set("all", all).set("ungrouped", loose);
  }

  /** Here a group that the file itself calls `all` or `ungrouped` keeps its own hosts. */
  inventory(): Inventory {
    const groups = this.groups();
    for (const name of ["all", "ungrouped"]) {
      const ranks = this.#groups.get(name);
      if (ranks) groups.set(name, IdSet.from(ranks));
    }
    return new Inventory(this.hosts, groups);
  }
}
