import { openFileLimit } from "./limits.js";

/** Kept for Node itself, files, name lookups and second connections. */
const RESERVE = 80;

/** A worker thread takes four. The reserve has room for the first eight, and grows for more. */
export function threadsThatFit(limit: number): number {
  return Math.min(limit >>> 7, 64);
}

interface Waiter {
  count: number;
  grant(): void;
}

/** Makes hosts take turns when there are more of them than `ulimit -n` allows at once. */
export class DescriptorBudget {
  readonly #limit = openFileLimit();
  readonly #total =
    this.#limit -
    Math.min(RESERVE, 24 + (this.#limit >>> 2)) -
    4 * Math.max(0, threadsThatFit(this.#limit) - 8);
  readonly #waiters = new Set<Waiter>();
  readonly #warn: (message: string) => void;
  #taken = 0;
  #warned = false;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  get contended(): boolean {
    return this.#waiters.size > 0;
  }

  fits(count: number): boolean {
    return this.#taken === 0 || this.#taken + count <= this.#total;
  }

  /** Resolves, first come first served, to a function that gives the descriptors back. */
  take(count: number, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const cancel = (): void => {
        this.#waiters.delete(waiter);
        reject(signal.reason);
      };
      const waiter = {
        count,
        grant: () => {
          signal.removeEventListener("abort", cancel);
          this.#taken += count;
          resolve(() => {
            this.#taken -= count;
            this.#serve();
          });
        },
      };
      signal.addEventListener("abort", cancel, { once: true });
      this.#waiters.add(waiter);
      this.#serve();
      if (this.contended && !this.#warned) {
        this.#warned = true;
        this.#warn(
          `the limit of ${this.#limit} open files is too low for all hosts at once, so they take turns; raise it with ulimit -n`,
        );
      }
    });
  }

  #serve(): void {
    for (const waiter of this.#waiters) {
      if (!this.fits(waiter.count)) return;
      this.#waiters.delete(waiter);
      waiter.grant();
    }
  }
}
