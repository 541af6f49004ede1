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
import { Keepers } from "./keepers.js";
import { Opener } from "./opener.js";
import { RemoteProcess } from "./process.js";

export interface RemoteOptions {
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
  readonly #keepers = new Map<SessionSource, Keepers>();

  constructor(fleet: Fleet, options: RemoteOptions) {
    this.inventory = fleet.inventory;
    this.overSsh = fleet.overSsh;
    this.helper = options.helper;
    this.#fleet = fleet;
    this.#options = options;
    fleet.onShortage = () => {
      if (options.reuse) for (const keepers of this.#keepers.values()) keepers.closeIdle();
    };
  }

  expect(ranks: readonly number[]): void {
    this.#fleet.expect?.(ranks);
  }

  spawn(rank: number, command: Command, listener: ProcessListener): Process {
    return new RemoteProcess(async (signal) => this.#keepersOf(rank).lease(signal), command, listener);
  }

  async warm(rank: number): Promise<void> {
    try {
      await this.#keepersOf(rank).warm();
    } catch {
      // The instance has been closed.
    }
  }

  stateOf(rank: number): RankState {
    return this.#fleet.stateOf(rank);
  }

  async close(): Promise<void> {
    this.#fleet.close();
  }

  #keepersOf(rank: number): Keepers {
    const { helper, reuse, reporter } = this.#options;
    const source = this.#fleet.sourceOf(rank);
    const keepIdle = (): boolean => reuse && !this.#fleet.crowded;
    return cached(
      this.#keepers,
      source,
      () => new Keepers(new Opener(source, helper, reporter.note), keepIdle),
    );
  }
}
