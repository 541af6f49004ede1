import { cached, ignore } from "../base/async.js";
import { formatHostLine, type Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import type { RankState } from "../process/seam.js";
import type { Fleet } from "../session/session.js";
import type { SshReporter } from "./context.js";
import { Dialer, type Sharing } from "./dialer.js";
import type { SshOptions } from "./options.js";
import type { PoolServices } from "./pool.js";
import { SshSource } from "./source.js";

/** Ranks that are SSH hosts. Nothing is connected until a rank is used. */
export class SshFleet implements Fleet {
  readonly inventory: Inventory;
  readonly overSsh = true;
  onShortage: () => void = ignore;
  readonly #services: PoolServices;
  /** Ranks that name a host alike share its login. */
  readonly #sources = new Map<string, SshSource>();
  closed = false;

  constructor(
    inventory: Inventory,
    options: SshOptions,
    reporter: SshReporter,
    reuse: boolean,
    sharing?: Sharing,
  ) {
    const dialer = new Dialer(options, reporter, sharing);
    const { config } = dialer;
    // So that a list of failed hosts leads to the same accounts without the same options.
    this.inventory = inventory.withDefaults(config.explicit);
    warnOfGendersUsers(inventory, config.explicit.user, reporter);
    config.known = [...this.inventory.hosts, ...inventory.leftOut];
    const { budget, reclaimers } = dialer.resources;
    reclaimers.add(this.#reclaim);
    const reclaim = (): void => {
      for (const one of reclaimers) one();
    };
    this.#services = { dialer, budget, reuse, reclaim };
  }

  get dialer(): Dialer {
    return this.#services.dialer;
  }

  get shortOfDescriptors(): boolean {
    return this.#services.budget.contended;
  }

  expect(ranks: readonly number[], bytes = 0): void {
    this.dialer.expect(
      ranks.map((rank) => this.#host(rank)),
      bytes,
    );
  }

  sourceOf(rank: number): SshSource {
    if (this.closed) throw new Error("the handle is closed");
    const host = this.#host(rank);
    const line = formatHostLine({ ...host, name: host.address ?? host.name, address: undefined });
    return cached(this.#sources, line + (host.refusal ?? ""), () => new SshSource(host, this.#services));
  }

  stateOf(rank: number): RankState {
    return this.closed ? { state: "idle" } : this.sourceOf(rank).state;
  }

  closeWhenIdle(): void {
    this.#services.reuse = false;
    this.#reclaim();
  }

  close(): void {
    this.closed = true;
    for (const { pool } of this.#sources.values()) pool?.close();
    this.dialer.resources.reclaimers.delete(this.#reclaim);
    this.dialer.close();
  }

  readonly #reclaim = (): void => {
    this.onShortage();
    for (const { pool } of this.#sources.values()) pool?.closeIdle();
  };

  #host(rank: number): Host {
    return this.inventory.hosts[rank] as Host;
  }
}

/** As in pdsh, genders wins. But whoever names a group may never have seen that file. */
function warnOfGendersUsers(inventory: Inventory, given: string | undefined, { warn }: SshReporter): void {
  if (given === undefined) return;
  const ranks = inventory.hosts.flatMap(({ user, gendersUser }, rank) =>
    gendersUser !== undefined && user === gendersUser && user !== given ? [rank] : [],
  );
  if (ranks.length > 0)
    warn(
      `pdsh_rcmd_type in genders gives ${inventory.fold(ranks)} another user than ${given}, and wins; to override it, write -w ${given}@HOST`,
    );
}
