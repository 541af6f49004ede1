import { cached } from "../base/async.js";
import { invalid } from "../base/errors.js";
import { IdSet } from "../idset/idset.js";
import { firstLabel, type Host, withDefaults, withoutGendersUser } from "./host.js";
import { indexBy } from "./hostlist.js";

export interface Search {
  /** Only these positions count. */
  readonly among?: (position: number) => boolean;
  /** The hosts found will be left out, so every login on them is found, and not just that of the same user. */
  readonly excluding?: boolean;
  /** Gets the positions that a second name would have found, but for their port. */
  readonly onOtherPorts?: IdSet;
}

interface AltnameSearch extends Search {
  /** The positions at which a name may differ in its domain or case. Default: those of `among`. */
  readonly loosely?: (position: number) => boolean;
}

/** Finds the hosts of one list that a host from elsewhere means. Positions are those of the list, which may grow. */
export class HostIndex {
  readonly #hosts: readonly Host[];
  readonly #byName = new Map<string, number[]>();
  readonly #byAltname = new Map<string, number[]>();
  #indexed = 0;
  #aliases: { size: number; positions: Map<string, number[]> } | undefined;

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
  }

  /** Those with the same name. A user or port narrows them down. */
  named(host: Host, search: Search = {}): number[] {
    for (; this.#indexed < this.#hosts.length; this.#indexed++) {
      const { name } = this.#at(this.#indexed);
      this.indexAltname(this.#indexed);
      if (!this.#byName.get(name)?.push(this.#indexed)) this.#byName.set(name, [this.#indexed]);
    }
    return this.#narrow(this.#byName.get(host.name) ?? [], host, search);
  }

  /** To be called again for a host that has gained one. */
  indexAltname(position: number): void {
    const { altname } = this.#at(position);
    for (const key of altname ? indexKeys("second", altname) : [])
      cached(this.#byAltname, key, () => []).push(position);
  }

  /**
   * Those that go by another name here: with or without a domain, in another case, or with this name as their address.
   * Slurm says `node1` where an inventory says `node1.example.com`, and an exclusion must not miss it.
   */
  aliases(host: Host, search: Search = {}): number[] {
    if (this.#aliases?.size !== this.#hosts.length) {
      const keysOf = (known: Host): string[] => [
        ...indexKeys("name", known.name),
        ...otherNames(known).flatMap((name) => indexKeys("other", name)),
      ];
      this.#aliases = { size: this.#hosts.length, positions: indexBy(this.#hosts, keysOf) };
    }
    // Two hosts that only share an address may be two machines behind it, so one side has to be a name.
    const keys = [
      ...lookupKeys("name", host.name),
      ...lookupKeys("other", host.name),
      ...otherNames(host).flatMap((name) => lookupKeys("name", name)),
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
    return IdSet.from(hosts.flatMap((host) => this.alsoByAltname(host, this.find(host, search), search)));
  }

  /**
   * Adds to what was `found` for a host those that its altname names, and those whose altname it is. A host is left
   * out under both names, but chosen under only one, so that nothing runs twice.
   */
  alsoByAltname(host: Host, found: number[], search: AltnameSearch = {}): number[] {
    const { among = everywhere, loosely = among, excluding, onOtherPorts } = search;
    if (found.length > 0 && !excluding) return found;
    const isNamed = this.named(host).length > 0;
    if (!host.altname && this.#byAltname.size === 0) return found;
    const fits = (position: number): boolean => {
      if (!among(position)) return false;
      const samePort = ownPort(this.#at(position)) === ownPort(host);
      if (!samePort && excluding) onOtherPorts?.add(position);
      return samePort;
    };
    const fitsLoosely = (position: number): boolean => loosely(position) && fits(position);
    const positions = new Set(found);
    if (host.altname && (excluding || !host.altnameIsShared)) {
      const second = { name: host.altname };
      const exact = this.named(second, { among: fits });
      const loose = { among: fitsLoosely };
      const alike =
        exact.length === 0 ? this.aliased(second, loose) : excluding ? this.aliases(second, loose) : [];
      for (const position of [...exact, ...alike]) positions.add(position);
    }
    for (const position of lookupKeys("second", host.name).flatMap((key) => this.#byAltname.get(key) ?? [])) {
      const { altname, altnameIsShared } = this.#at(position);
      const matches =
        altname === host.name ? fits(position) : (excluding || !isNamed) && fitsLoosely(position);
      if (matches && (excluding || !altnameIsShared)) positions.add(position);
    }
    return [...positions];
  }

  /** The first that is this host under another name, for a warning. */
  aliasOf(host: Host, among: (position: number) => boolean = everywhere): Host | undefined {
    return this.#hosts[this.alsoByAltname(host, this.aliases(host, { among }), { among })[0] ?? -1];
  }

  /** The hosts whose altname is exactly this name, which a person has typed so as to leave them out. */
  havingAltname(name: string, search: Search): number[] {
    return this.alsoByAltname({ name }, [], { ...search, excluding: true, loosely: () => false });
  }

  #narrow(positions: number[], host: Host, { among, excluding }: Search): number[] {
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
      ({ user }: Host) => !excluding && user !== undefined && user === host.user,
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

/** Those whose altname is also a name of another of the hosts. */
export function sharingAltnames(hosts: readonly Host[]): Set<Host> {
  if (!hosts.some(({ altname }) => altname)) return new Set();
  const owners = indexBy(hosts, ({ name, slurmHostname, altname }) =>
    [name, slurmHostname, altname].flatMap((one) => (one ? indexKeys("any", one) : [])),
  );
  const isShared = ({ altname }: Host, at: number): boolean =>
    altname !== undefined &&
    lookupKeys("any", altname).some((key) => owners.get(key)?.some((owner) => owner !== at));
  return new Set(hosts.filter(isShared));
}

/** Gives `named` the address, user, port, SSH options and altname of an inventory's `entry` for it, where it has none itself. */
export function describedAs(named: Host, entry: Host): Host {
  // `node1` may be short for the entry's name, but `node1.ipmi` is not the `node1` that the entry is about.
  const same = named.name === entry.name || firstLabel(named.name) === named.name;
  if (entry === named || !same) return named;
  // genders' user yields to any other, whichever comes first.
  const yields = [named, entry].some((host) => withoutGendersUser(host).user !== undefined);
  const [own, other] = yields ? [withoutGendersUser(named), withoutGendersUser(entry)] : [named, entry];
  const { address, user, port, ssh, refusal } = other;
  const saysMore = [address, user, port, ssh, refusal].some((field) => field !== undefined);
  return withAltnameOf(saysMore ? withDefaults({ ...other, ...own, name: other.name }, other) : own, other);
}

export function withAltnameOf(host: Host, { altname, altnameIsShared }: Host): Host {
  return altname && !host.altname ? { ...host, altname, altnameIsShared } : host;
}

const everywhere = (): boolean => true;

function ownPort({ port = 22, portIsDefault }: Host): number {
  return portIsDefault ? 22 : port;
}

/** An address with a port of its own is usually a guest of the machine that has that name. */
function otherNames({ address, port = 22, slurmHostname }: Host): string[] {
  return [port === 22 ? address : undefined, slurmHostname].filter((name) => name !== undefined);
}

/** The keys under which a host is indexed. `n1.example.com` is also under `n1.*`, where a bare `n1` looks. */
function indexKeys(kind: string, name: string): string[] {
  const [whole, label] = [name.toLowerCase(), firstLabel(name).toLowerCase()];
  return whole === label ? [`${kind} ${whole}`] : [`${kind} ${whole}`, `${kind} ${label}.*`];
}

/** The keys to look up for a name. Two names with different domains never match. */
function lookupKeys(kind: string, name: string): string[] {
  const [whole, label] = [name.toLowerCase(), firstLabel(name).toLowerCase()];
  return [`${kind} ${whole}`, whole === label ? `${kind} ${label}.*` : `${kind} ${label}`];
}
