import { cached } from "../base/async.js";
import type { Inventory } from "../hosts/inventory.js";
import type {
  Command,
  DirectInstance,
  HelperChoice,
  Process,
  ProcessListener,
  RankState,
  Reporter,
} from "../process/seam.js";
import type { Fleet, SessionSource } from "../session/session.js";
import { ExecutorPool } from "./pool.js";
import { RemoteProcess } from "./process.js";
import { Starter } from "./starter.js";

interface RemoteOptions {
  readonly helper: HelperChoice;
  /** More commands may follow, so a helper stays when it has none. */
  readonly reuse: boolean;
  readonly reporter: Reporter;
}

/** Turns a fleet's sessions into ranks that run commands. */
export class RemoteInstance implements DirectInstance {
  readonly inventory: Inventory;
  readonly overSsh: boolean;
  readonly helper: HelperChoice;
  readonly #fleet: Fleet;
  readonly #options: RemoteOptions;
  readonly #pools = new Map<SessionSource, ExecutorPool>();
  #reuse: boolean;

  constructor(fleet: Fleet, options: RemoteOptions) {
    this.inventory = fleet.inventory;
    this.overSsh = fleet.overSsh;
    this.helper = options.helper;
    this.#fleet = fleet;
    this.#options = options;
    this.#reuse = options.reuse;
    fleet.onShortage = () => this.#reuse && this.#closeIdle();
  }

  expect(ranks: readonly number[], bytes?: number): void {
    this.#fleet.expect?.(ranks, bytes);
  }

  spawn(rank: number, command: Command, listener: ProcessListener): Process {
    return new RemoteProcess(async (signal) => this.poolOf(rank).acquire(signal), command, listener);
  }

  async warm(rank: number): Promise<void> {
    try {
      await this.poolOf(rank).warm();
    } catch {
      // The instance has been closed.
    }
  }

  stateOf(rank: number): RankState {
    return this.#fleet.stateOf(rank);
  }

  closeWhenIdle(): void {
    this.#reuse = false;
    this.#closeIdle();
    this.#fleet.closeWhenIdle?.();
  }

  async close(): Promise<void> {
    this.#fleet.close();
  }

  poolOf(rank: number): ExecutorPool {
    const { helper, reporter } = this.#options;
    const source = this.#fleet.sourceOf(rank);
    const keepIdle = (): boolean => this.#reuse && !this.#fleet.shortOfDescriptors;
    return cached(
      this.#pools,
      source,
      () => new ExecutorPool(new Starter(source, helper, reporter.note), keepIdle),
    );
  }

  #closeIdle(): void {
    for (const pool of this.#pools.values()) pool.closeIdle();
  }
}
