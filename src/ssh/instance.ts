import { cached, ignore } from "../base/async.js";
import { causeOf } from "../base/errors.js";
import type { Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { DescriptorBudget } from "../process/descriptors.js";
import type { Command, DirectInstance, Process, ProcessListener, RankState } from "../process/seam.js";
import { WrappedProcess } from "../wrapper/process.js";
import type { Shell } from "../wrapper/shell.js";
import type { SshReporter } from "./context.js";
import type { Dialer } from "./dialer.js";
import { HostPool, type PoolServices } from "./pool.js";

/** Ranks that are SSH hosts. Nothing is connected until a rank is used. */
export class SshInstance implements DirectInstance {
  readonly inventory: Inventory;
  readonly overSsh = true;
  readonly #services: PoolServices;
  /** By target, so that ranks on one host share its login. */
  readonly #pools = new Map<string, HostPool>();
  readonly #poolOfRank = new Map<number, HostPool>();
  readonly #spares = new Map<number, Shell>();
  readonly #warming = new Map<number, Promise<void>>();
  #closed = false;

  constructor(inventory: Inventory, dialer: Dialer, reporter: SshReporter, reuse: boolean) {
    // So that a list of failed hosts leads to the same accounts without the same options.
    this.inventory = inventory.withDefaults(dialer.explicit);
    const budget = new DescriptorBudget(reporter.warn);
    this.#services = { dialer, budget, reporter, reuse, reclaim: () => this.#reclaim() };
  }

  expect(ranks: readonly number[]): void {
    this.#services.dialer.expect(ranks.map((rank) => this.#host(rank)));
  }

  spawn(rank: number, command: Command, listener: ProcessListener): Process {
    const open = async (signal: AbortSignal, urgent: boolean): Promise<Shell> => {
      if (urgent) return this.#pool(rank).openShell(signal, true);
      if (this.stateOf(rank).state === "up") await this.#warming.get(rank);
      const spare = this.#spares.get(rank);
      this.#spares.delete(rank);
      return spare ?? this.#pool(rank).openShell(signal, command.urgent === true);
    };
    return new WrappedProcess(open, command, listener);
  }

  warm(rank: number): Promise<void> {
    if (this.#spares.has(rank)) return Promise.resolve();
    return cached(this.#warming, rank, () =>
      this.#addSpare(rank)
        .catch(ignore)
        .finally(() => this.#warming.delete(rank)),
    );
  }

  stateOf(rank: number): RankState {
    try {
      return this.#pool(rank).state;
    } catch (error) {
      return { state: "down", reason: causeOf(error) };
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const pool of this.#pools.values()) pool.close();
    this.#services.dialer.close();
  }

  async #addSpare(rank: number): Promise<void> {
    const shell = await this.#pool(rank).openShell(new AbortController().signal, false);
    if (this.#services.budget.contended) return shell.close();
    shell.supervise();
    this.#spares.set(rank, shell);
    void shell.closed.then(() => this.#spares.get(rank) === shell && this.#spares.delete(rank));
  }

  #reclaim(): void {
    for (const spare of this.#spares.values()) spare.close();
    this.#spares.clear();
    for (const pool of this.#pools.values()) pool.closeIdle();
  }

  #pool(rank: number): HostPool {
    if (this.#closed) throw new Error("the handle is closed");
    return cached(this.#poolOfRank, rank, () => {
      const target = this.#services.dialer.resolve(this.#host(rank));
      return cached(this.#pools, target.id, () => new HostPool(target, this.#services));
    });
  }

  #host(rank: number): Host {
    return this.inventory.hosts[rank] as Host;
  }
}
