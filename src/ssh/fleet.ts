import { cached, ignore } from "../base/async.js";
import { causeOf } from "../base/errors.js";
import type { Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { DescriptorBudget } from "../process/descriptors.js";
import type { RankState } from "../process/seam.js";
import type { Fleet } from "../session/session.js";
import type { SshReporter } from "./context.js";
import type { Dialer } from "./dialer.js";
import { HostPool, type PoolServices } from "./pool.js";

/** Ranks that are SSH hosts. Nothing is connected until a rank is used. */
export class SshFleet implements Fleet {
  readonly inventory: Inventory;
  readonly overSsh = true;
  onShortage: () => void = ignore;
  readonly #services: PoolServices;
  /** By target, so that ranks on one host share its login. */
  readonly #pools = new Map<string, HostPool>();
  readonly #poolOfRank = new Map<number, HostPool>();
  #closed = false;

  constructor(inventory: Inventory, dialer: Dialer, reporter: SshReporter, reuse: boolean) {
    // So that a list of failed hosts leads to the same accounts without the same options.
    this.inventory = inventory.withDefaults(dialer.explicit);
    const budget = new DescriptorBudget(reporter.warn);
    this.#services = { dialer, budget, reuse, reclaim: () => this.#reclaim() };
  }

  get crowded(): boolean {
    return this.#services.budget.contended;
  }

  expect(ranks: readonly number[]): void {
    this.#services.dialer.expect(ranks.map((rank) => this.#host(rank)));
  }

  sourceOf(rank: number): HostPool {
    if (this.#closed) throw new Error("the handle is closed");
    return cached(this.#poolOfRank, rank, () => {
      const target = this.#services.dialer.resolve(this.#host(rank));
      return cached(this.#pools, target.id, () => new HostPool(target, this.#services));
    });
  }

  stateOf(rank: number): RankState {
    try {
      return this.sourceOf(rank).state;
    } catch (error) {
      return { state: "down", reason: causeOf(error) };
    }
  }

  close(): void {
    this.#closed = true;
    for (const pool of this.#pools.values()) pool.close();
    this.#services.dialer.close();
  }

  #reclaim(): void {
    this.onShortage();
    for (const pool of this.#pools.values()) pool.closeIdle();
  }

  #host(rank: number): Host {
    return this.inventory.hosts[rank] as Host;
  }
}
