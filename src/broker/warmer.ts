import type { DirectInstance } from "../process/seam.js";

/** On a host without Python each command uses up a wrapper. New ones wait for a lull, so that they do not slow the run that used up the old ones. */
const LULL_MS = 20;
const BUSY_LULL_MS = 500;

/** How often hosts that are down are considered for another login. */
const ROUND_MS = 3000;
const MOST_ROUNDS_SKIPPED = 10;

/** Keeps a helper or a wrapper waiting on every host, and connects again to hosts that were down. */
export class Warmer {
  readonly #instance: DirectInstance;
  readonly #used = new Set<number>();
  readonly #downRounds = new Map<number, number>();
  #running = 0;
  #stopped = false;
  #lull: NodeJS.Timeout | undefined;
  #rounds: NodeJS.Timeout | undefined;

  constructor(instance: DirectInstance) {
    this.#instance = instance;
  }

  /** Resolves when every host has been tried. */
  async start(): Promise<void> {
    const ranks = [...this.#instance.inventory.hosts.keys()];
    this.#instance.expect?.(ranks);
    await Promise.all(ranks.map((rank) => this.#instance.warm(rank)));
    this.#rounds = setInterval(() => this.#retry(ranks), ROUND_MS);
  }

  onUse(rank: number, ended: Promise<unknown>): void {
    this.#running++;
    void ended.then(() => {
      this.#running--;
      this.#used.add(rank);
      clearTimeout(this.#lull);
      this.#lull = setTimeout(() => this.#rewarm(), this.#running > 0 ? BUSY_LULL_MS : LULL_MS).unref();
    });
  }

  stop(): void {
    this.#stopped = true;
    clearInterval(this.#rounds);
  }

  #rewarm(): void {
    if (this.#stopped) return;
    for (const rank of this.#used)
      if (this.#instance.stateOf(rank).state === "up") void this.#instance.warm(rank);
    this.#used.clear();
  }

  /** Every round at first, and then ever more rarely. */
  #retry(ranks: number[]): void {
    for (const rank of ranks) {
      const { state, refused } = this.#instance.stateOf(rank);
      const rounds = state === "down" && !refused ? (this.#downRounds.get(rank) ?? 0) + 1 : 0;
      this.#downRounds.set(rank, rounds);
      if (rounds > 0 && rounds % Math.min(Math.ceil(rounds / 10), MOST_ROUNDS_SKIPPED) === 0)
        void this.#instance.warm(rank);
    }
  }
}
