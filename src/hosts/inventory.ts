import { cached } from "../base/async.js";
import { invalid } from "../base/errors.js";
import { IdSet } from "../idset/idset.js";
import { expandHostlist } from "./expand.js";
import { foldHostlist } from "./fold.js";
import { formatHost, type Host, parseHost, withDefaults } from "./host.js";
import { indexBy } from "./hostlist.js";
import { sortNames } from "./sorted.js";

/** The hosts of an instance in rank order, and what else its hosts file said. */
export class Inventory {
  readonly hosts: readonly Host[];
  readonly groups: ReadonlyMap<string, IdSet>;
  /** `exec.imp` of a TOML hosts file. */
  readonly imp: string | undefined;
  /** A rank's label is its host's name, with user and port where only those tell two ranks apart. */
  readonly labels: readonly string[];
  /** Hosts that `!` or `only` took out. They have no rank, and no other host's second name may lead to them. */
  readonly leftOut: readonly Host[];
  #index: Map<string, number[]> | undefined;

  constructor(
    hosts: readonly Host[],
    groups: ReadonlyMap<string, IdSet> = new Map(),
    imp?: string,
    leftOut: readonly Host[] = [],
  ) {
    this.leftOut = leftOut;
    this.hosts = hosts;
    this.groups = groups;
    this.imp = imp;
    this.labels = labelHosts(hosts);
  }

  static ofHostlist(text: string, warn: (message: string) => void): Inventory {
    const hosts = expandHostlist(text, "typed", warn).map(parseHost);
    if (hosts.length === 0) throw invalid("the host list is empty");
    return new Inventory(hosts);
  }

  withDefaults({ user, port }: Pick<Host, "user" | "port">): Inventory {
    if (user === undefined && port === undefined) return this;
    const hosts = this.hosts.map((host) => ({
      ...withDefaults(host, { user, port }),
      ...(port && !host.port ? { portIsDefault: true } : {}),
    }));
    return new Inventory(hosts, this.groups, this.imp, this.leftOut);
  }

  get size(): number {
    return this.hosts.length;
  }

  /** Without `all` and `ungrouped`, and without the groups of a `^FILE`, which are kept as `^NAME`. */
  get groupNames(): string[] {
    return [...this.groups.keys()].filter((name) => !/^(all$|ungrouped$|\^)/.test(name));
  }

  /** Only these ranks, counted anew in this order. */
  only(ranks: readonly number[]): Inventory {
    const groups = new Map([...this.groups].map(([name, members]) => [name, positionsIn(ranks, members)]));
    const kept = new Set(ranks);
    const leftOut = [...this.leftOut, ...this.hosts.filter((_, rank) => !kept.has(rank))];
    const hosts = ranks.map((rank) => this.hosts[rank] as Host);
    return new Inventory(hosts, groups, this.imp, leftOut);
  }

  label(rank: number): string {
    return this.labels[rank] ?? String(rank);
  }

  fold(ranks: Iterable<number>): string {
    return foldHostlist([...new Set(Array.from(ranks, (rank) => this.label(rank)))]);
  }

  /** The same with numbers in order, for where no rank stands beside each name. */
  foldSorted(ranks: Iterable<number>): string {
    const labels = Array.from(ranks, (rank) => this.label(rank));
    const alike = indexBy(labels, (label) => [label.replace(/\d+/g, "0")]);
    return foldHostlist(
      [...alike.values()].flatMap((places) => sortNames(places.map((at) => labels[at] as string))),
    );
  }

  /** The ranks that `name` means: a bare name, or one with its user, port or both. */
  ranksOf(name: string): readonly number[] {
    this.#index ??= indexBy(this.hosts, (host) => [
      host.name,
      formatHost(host),
      formatHost({ ...host, user: undefined }),
      formatHost({ ...host, port: undefined }),
    ]);
    return this.#index.get(name) ?? [];
  }

  /** For flux-start's daemon, and for a broker's clients. */
  serialize(): string {
    const groups = [...this.groups].map(([name, ranks]) => [name, String(ranks)]);
    return JSON.stringify({ hosts: this.hosts, groups, imp: this.imp, leftOut: this.leftOut });
  }

  static deserialize(text: string): Inventory {
    const { hosts, groups, imp, leftOut } = JSON.parse(text) as {
      hosts: Host[];
      groups: [string, string][];
      imp?: string;
      leftOut?: Host[];
    };
    const decoded = new Map(groups.map(([name, ranks]) => [name, IdSet.decode(ranks)]));
    return new Inventory(hosts, decoded, imp, leftOut);
  }
}

/** The positions at which `ranks` has one of the `members`. */
export function positionsIn(ranks: readonly number[], members: IdSet): IdSet {
  return IdSet.from(ranks.flatMap((rank, at) => (members.has(rank) ? [at] : [])));
}

function labelHosts(hosts: readonly Host[]): string[] {
  const ambiguous = new Set<string>();
  if (hosts.some(({ user, port }) => user !== undefined || port !== undefined)) {
    const firsts = new Map<string, Host>();
    for (const host of hosts) {
      const first = cached(firsts, host.name, () => host);
      if (first.user !== host.user || first.port !== host.port) ambiguous.add(host.name);
    }
  }
  return hosts.map((host) => (ambiguous.has(host.name) ? formatHost(host) : host.name));
}
