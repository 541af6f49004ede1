import { IdSet } from "../../idset/idset.js";
import { checkHostCount } from "../expand.js";
import { type Host, withoutGendersUser } from "../host.js";
import { describedAs, HostIndex, withAltnameOf } from "../match.js";
import type { Operable } from "./operators.js";

/** What one operand stands for. */
export interface Operand {
  readonly hosts: readonly Host[];
  /** They come from a group or a wildcard, and so are never repeated. */
  readonly once: boolean;
  /** The source that gave them, or "" for names as typed. Only between two sources may a host go by two names. */
  readonly origin: string;
}

/** Hosts in order, under the four operators. Each keeps its position, and an idset says which are still in. */
export class HostSet implements Operable<Operand> {
  readonly #hosts: Host[] = [];
  readonly #origins: string[] = [];
  readonly #index = new HostIndex(this.#hosts);
  readonly #live = new IdSet();
  readonly #once = new IdSet();
  #onOtherPorts = new IdSet();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get hosts(): Host[] {
    if (this.#size === this.#hosts.length) return this.#hosts;
    return Array.from(this.#live, (position) => this.#hosts[position] as Host);
  }

  add({ hosts, once, origin }: Operand): void {
    const start = this.#hosts.length;
    const rivals = once ? this.#live : this.#once;
    const mayRepeat = !rivals.isEmpty();
    const counts = (position: number): boolean => rivals.has(position) && this.#live.has(position);
    for (const host of hosts) {
      const namesakes = mayRepeat ? this.#index.named(host, { among: counts }) : undefined;
      if (namesakes?.length && this.#absorb(namesakes, host, once)) continue;
      this.#hosts.push(host);
      this.#origins.push(origin);
    }
    if (this.#hosts.length === start) return;
    this.#size += this.#hosts.length - start;
    checkHostCount(this.#size);
    this.#live.addRange(start, this.#hosts.length - 1);
    if (once) this.#once.addRange(start, this.#hosts.length - 1);
  }

  remove(operand: Operand): void {
    this.#drop(this.#match(operand, "remove").found);
  }

  keep(operand: Operand): void {
    this.#live.intersectionInPlace(this.#match(operand, "keep").found);
    this.#size = this.#live.size;
  }

  toggle(operand: Operand): void {
    const { found, missing } = this.#match(operand, "toggle");
    this.#drop(found);
    this.add({ ...operand, hosts: missing });
  }

  /** The first host that is still in, and is `host` under another name. */
  aliasOf(host: Host): Host | undefined {
    const live = (position: number): boolean => this.#live.has(position);
    if (this.#index.named(host).length > 0) return undefined;
    return this.#index.aliasOf(host, live);
  }

  /** The hosts that only their port has kept from being removed, since this was last asked. */
  takeOnOtherPorts(): Host[] {
    const positions = this.#onOtherPorts.intersection(this.#live);
    this.#onOtherPorts = new IdSet();
    return Array.from(positions, (position) => this.#hosts[position] as Host);
  }

  /** Which of our hosts the operand has, and which of its own we lack. Those that we keep get its addresses and ports. */
  #match({ hosts, origin }: Operand, to: "remove" | "keep" | "toggle"): { found: IdSet; missing: Host[] } {
    const kept = to === "keep";
    const live = (position: number): boolean => this.#live.has(position);
    const foreign = (position: number): boolean => this.#origins[position] !== origin && live(position);
    const excluding = !kept && origin !== "";
    const tryAliases = origin !== "" && this.#origins.some((other) => other !== origin);
    const second = {
      among: live,
      loosely: tryAliases ? foreign : () => false,
      excluding: to === "remove",
      onOtherPorts: this.#onOtherPorts,
    };
    const [found, missing]: [number[], Host[]] = [[], []];
    for (const host of hosts) {
      let positions = this.#index.named(host, { among: live, excluding });
      if (positions.length === 0 && tryAliases)
        positions = this.#index.aliased(host, { among: foreign, excluding });
      for (const position of kept ? positions : []) {
        const known = this.#hosts[position] as Host;
        // -r cannot change a rank's user, and `&` is to agree with it about genders'.
        if (origin !== "") this.#replace(position, describedAs(known, withoutGendersUser(host)));
        // A typed name only chooses, but genders' user must not win over its own.
        else if (known.gendersUser !== undefined)
          this.#replace(
            position,
            describedAs(known, {
              name: host.name,
              user: withoutGendersUser(host).user,
            }),
          );
      }
      if (origin !== "" || to === "remove") positions = this.#index.alsoByAltname(host, positions, second);
      if (positions.length === 0) missing.push(host);
      for (const position of positions) found.push(position);
    }
    return { found: IdSet.from(found), missing };
  }

  #replace(position: number, host: Host): void {
    const { altname } = this.#hosts[position] as Host;
    this.#hosts[position] = host;
    if (host.altname !== altname) this.#index.indexAltname(position);
  }

  #drop(positions: IdSet): void {
    this.#size -= positions.size;
    this.#live.differenceInPlace(positions);
  }

  /** Makes one entry of `host` and its namesakes, unless they have different addresses or ports. */
  #absorb(namesakes: number[], host: Host, once: boolean): boolean {
    const [first, ...repeats] = namesakes.filter((position) => {
      const { address, port } = this.#hosts[position] as Host;
      // Only a typed name that has no port means whichever port the group gives it.
      const anyPort = (!once && !host.port) || (!this.#once.has(position) && !port);
      const samePort = anyPort || (port ?? 22) === (host.port ?? 22);
      return samePort && (!address || !host.address || address === host.address);
    });
    if (first === undefined) return false;
    const known = this.#hosts[first] as Host;
    this.#replace(first, describedAs(known, host));
    if (!once) return true;
    this.#once.add(first);
    for (const position of repeats) {
      const repeat = this.#hosts[position] as Host;
      this.#replace(position, withAltnameOf(repeat, host));
      if (repeat.user === known.user && repeat.port === known.port && this.#live.delete(position))
        this.#size--;
    }
    return true;
  }
}
