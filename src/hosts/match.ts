import { invalid } from "../base/errors.js";
import { IdSet } from "../idset/idset.js";
import { firstLabel, type Host, withDefaults } from "./host.js";
import { indexBy } from "./hostlist.js";

export interface Search {
  /** Only these positions count. */
  readonly among?: (position: number) => boolean;
  /** The hosts found will be spared, so every login on them is found, and not just that of the same user. */
  readonly sparing?: boolean;
}

/** Finds the hosts of one list that a host from elsewhere means. Positions are those of the list, which may grow. */
export class HostIndex {
  readonly #hosts: readonly Host[];
  readonly #byName = new Map<string, number[]>();
  #indexed = 0;
  #aliases: { size: number; positions: Map<string, number[]> } | undefined;

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
  }

  /** Those with the same name. A user or port narrows them down. */
  named(host: Host, search: Search = {}): number[] {
    for (; this.#indexed < this.#hosts.length; this.#indexed++) {
      const { name } = this.#at(this.#indexed);
      if (!this.#byName.get(name)?.push(this.#indexed)) this.#byName.set(name, [this.#indexed]);
    }
    return this.#narrow(this.#byName.get(host.name) ?? [], host, search);
  }

  /**
   * Those that go by another name here: with or without a domain, in another case, or with this name as their address.
   * Slurm says `node1` where an inventory says `node1.example.com`, and an exclusion must not miss it.
   */
  aliases(host: Host, search: Search = {}): number[] {
    if (this.#aliases?.size !== this.#hosts.length) {
      const keysOf = (known: Host): string[] => [
        ...offered("name", known.name),
        ...otherNames(known).flatMap((name) => offered("other", name)),
      ];
      this.#aliases = { size: this.#hosts.length, positions: indexBy(this.#hosts, keysOf) };
    }
    // Two hosts that only share an address may be two machines behind it, so one side has to be a name.
    const keys = [
      ...sought("name", host.name),
      ...sought("other", host.name),
      ...otherNames(host).flatMap((name) => sought("name", name)),
    ];
    const { positions } = this.#aliases;
    return this.#narrow([...new Set(keys.flatMap((key) => positions.get(key) ?? []))], host, search);
  }

  /** The same, but it throws rather than choose between two machines. */
  aliased(host: Host, search: Search = {}): number[] {
    const found = this.aliases(host, search);
    const [one, other] = new Set(found.map((position) => this.#at(position).name));
    if (other) throw invalid(`${host.name} could be ${one} or ${other}, so nothing was chosen`);
    return found;
  }

  find(host: Host, search?: Search): number[] {
    const named = this.named(host, search);
    return named.length > 0 ? named : this.aliased(host, search);
  }

  findAll(hosts: readonly Host[], search?: Search): IdSet {
    return IdSet.from(hosts.flatMap((host) => this.find(host, search)));
  }

  #narrow(positions: number[], host: Host, { among, sparing }: Search): number[] {
    if (positions.length === 0) return positions;
    const where = (those: number[], test: (known: Host) => boolean): number[] =>
      those.filter((position) => test(this.#at(position)));
    // Another port is another machine, but another user is not.
    let found = where(
      among ? positions.filter(among) : positions,
      ({ port }) => !port || !host.port || port === host.port,
    );
    const preferences = [
      (known: Host) => known === host,
      ({ port }: Host) => port !== undefined && port === host.port,
      ({ user }: Host) => !sparing && user !== undefined && user === host.user,
    ];
    for (const test of found.length > 1 ? preferences : []) {
      const better = where(found, test);
      if (better.length > 0) found = better;
    }
    return found;
  }

  #at(position: number): Host {
    return this.#hosts[position] as Host;
  }
}

/** Gives `named` the address, user, port and SSH options of an inventory's `entry` for it, where it has none itself. */
export function describedAs(named: Host, entry: Host): Host {
  const { address, user, port, ssh, refusal } = entry;
  const saysMore =
    entry !== named && [address, user, port, ssh, refusal].some((field) => field !== undefined);
  // `node1` may be short for the entry's name, but `node1.ipmi` is not the `node1` that the entry is about.
  const same = named.name === entry.name || firstLabel(named.name) === named.name;
  return saysMore && same ? withDefaults({ ...entry, ...named, name: entry.name }, entry) : named;
}

/** An address with a port of its own is usually a guest of the machine that has that name. */
function otherNames({ address, port = 22, slurmHostname }: Host): string[] {
  return [port === 22 ? address : undefined, slurmHostname].filter((name) => name !== undefined);
}

/** The keys under which a host is indexed. `n1.example.com` is also under `n1.*`, where a bare `n1` looks. */
function offered(kind: string, name: string): string[] {
  const [whole, label] = [name.toLowerCase(), firstLabel(name).toLowerCase()];
  return whole === label ? [`${kind} ${whole}`] : [`${kind} ${whole}`, `${kind} ${label}.*`];
}

/** The keys to look up for a name. Two names with different domains never match. */
function sought(kind: string, name: string): string[] {
  const [whole, label] = [name.toLowerCase(), firstLabel(name).toLowerCase()];
  return [`${kind} ${whole}`, whole === label ? `${kind} ${label}.*` : `${kind} ${label}`];
}
