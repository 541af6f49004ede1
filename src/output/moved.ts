import { deferred } from "../base/async.js";
import { printable } from "../base/text.js";
import type { Phase, RankReport } from "../exec/report.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import { formatRanks } from "../idset/ranks.js";
import type { Started, StreamName } from "../process/seam.js";
import type { Presenter } from "./presenter.js";

/** Output waits this long for the hosts that are still being reached, so that one warning can name them all. */
const FOLD_MS = 1000;

interface MovedOptions {
  readonly inventory: Inventory;
  readonly ranks: number;
  readonly cwd: string | undefined;
  /** The warning must come before the output, since both go to one place. Otherwise it waits for every host. */
  readonly first: boolean;
  warn(message: string): void;
}

/** Warns of the hosts that lack the directory. It wraps the `display`, to hold their output back until it has warned. */
export class MovedWarning implements Presenter {
  readonly #display: Presenter;
  readonly #options: MovedOptions;
  readonly #moved = new IdSet();
  readonly #connecting = new Set<number>();
  readonly #held: (() => unknown)[] = [];
  #warned = deferred();
  #settled = 0;
  #timer: NodeJS.Timeout | undefined;
  #failure: unknown;

  constructor(display: Presenter, options: MovedOptions) {
    this.#display = display;
    this.#options = options;
  }

  onTurn(rank: number): void {
    this.#connecting.add(rank);
  }

  onStart(rank: number, started: Started): void {
    if (started.cwdMissing) this.#moved.add(rank);
    if (this.#holds(rank)) this.#timer ??= setTimeout(() => this.#warn(), FOLD_MS);
    this.#display.onStart?.(rank, started);
    this.#settle(rank);
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): Promise<void> | undefined {
    if (this.#failure) throw this.#failure;
    if (!this.#holds(rank)) return this.#display.onOutput?.(rank, stream, chunk);
    this.#held.push(() => this.#display.onOutput?.(rank, stream, chunk));
    return this.#warned.promise;
  }

  onPhase(rank: number, phase: Phase): void {
    this.#display.onPhase?.(rank, phase);
  }

  onEnd(report: RankReport): void {
    if (this.#holds(report.rank)) this.#held.push(() => this.#display.onEnd?.(report));
    else this.#display.onEnd?.(report);
    this.#settle(report.rank);
  }

  async finish(unfinished: readonly number[]): Promise<void> {
    this.#warn();
    await this.#display.finish?.(unfinished);
    if (this.#failure) throw this.#failure;
  }

  #holds(rank: number): boolean {
    return this.#options.first && this.#moved.has(rank);
  }

  #settle(rank: number): void {
    if (this.#connecting.delete(rank)) this.#settled++;
    const { first, ranks } = this.#options;
    if (first ? this.#connecting.size === 0 : this.#settled === ranks) this.#warn();
  }

  #warn(): void {
    const { inventory, cwd = "", warn } = this.#options;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#moved.isEmpty()) return;
    const where = `rank ${formatRanks(this.#moved)}: ${inventory.fold(this.#moved)}`;
    warn(`${where}: no directory ${printable(cwd)} there, so the command runs in /tmp`);
    this.#moved.clear();
    try {
      for (const pass of this.#held.splice(0)) pass();
    } catch (error) {
      this.#failure = error;
    }
    this.#warned.resolve();
    this.#warned = deferred();
  }
}
