import { atMost, type Deferred, deferred } from "../../base/async.js";
import { now } from "../../base/clock.js";
import type { Target } from "../config/target.js";
import { FEWEST, USUAL } from "./window.js";

/** The range for how long a host may say nothing before it is taken to be down. */
const LEAST_MS = 500;
const MOST_MS = 2500;

/** Tells hosts that are down from servers that we have overloaded, though neither sends anything. */
export class Silence {
  /** Hosts found silent since one last spoke. */
  inARow = 0;
  /** When a host that is up was last very slow to greet, or timed out. */
  overloadedAt = -Infinity;
  /** How long greetings have lately taken, at worst. Undefined until the first. */
  #greetingMs: number | undefined;
  #greetedAt = -Infinity;
  #probe: { readonly target: Target; readonly answered: Deferred<boolean> } | undefined;

  greeted(target: Target, tookMs: number): void {
    this.inARow = 0;
    this.#greetedAt = now();
    this.#greetingMs = Math.max(tookMs, 0.8 * (this.#greetingMs ?? 0));
    if (tookMs <= target.connectMs / 2 && target !== this.#probe?.target) return;
    this.overloadedAt = now();
    this.#probe?.answered.resolve(true);
  }

  /** How long to wait for a greeting before another host is let in. */
  allowedMs(timeoutMs: number): number {
    const most = Math.min(MOST_MS, timeoutMs / 4);
    // A swamped server would have recovered by now, so those that are still silent are down.
    if (this.#greetingMs === undefined || now() - this.#greetedAt > 4 * timeoutMs) return most;
    // Where greetings are slow, letting more hosts in would make them slower still.
    return Math.max(Math.min(Math.max(4 * this.#greetingMs, LEAST_MS), most), 1.5 * this.#greetingMs);
  }

  /** Each silent host makes room for one more than the window's `size`, so that a dead rack is soon passed. */
  widen(size: number): number {
    // If nobody has spoken yet, we may have swamped the servers. A few more hosts will tell, and then twice as many.
    if (this.inARow >= USUAL && this.#greetingMs === undefined)
      return Math.min(2 * FEWEST + this.inARow - USUAL, USUAL);
    return Math.max(size, Math.min(size + this.inARow, USUAL));
  }

  /**
   * Whether to retry a silent host. While no host at all has spoken, a dead network and a swamped one look alike. So
   * one host is tried again once the others have given up, and they follow only if it is answered.
   */
  async probe(target: Target, silent: ReadonlySet<unknown>): Promise<boolean> {
    if (this.#greetingMs !== undefined) return false;
    if (this.#probe) return this.#probe.answered.promise;
    if (silent.size < FEWEST) return false;
    const answered = deferred<boolean>();
    this.#probe = { target, answered };
    const end = now() + target.connectMs;
    while (silent.size > 0 && now() < end) await new Promise((wake) => setTimeout(wake, 50));
    void atMost(target.connectMs, answered.promise).then(() => {
      answered.resolve(false);
      this.#probe = undefined;
    });
    return true;
  }
}
