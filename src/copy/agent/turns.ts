import pLimit, { type LimitFunction } from "p-limit";
import { deferred } from "../../base/async.js";

/** A host that has done nothing for this long gives way, so that hung ones cannot keep the rest waiting. */
const STALLED_MS = 3000;

export interface Turn {
  /** A promise resolves once the host has a place. */
  take(): Promise<void> | undefined;
  /** The host has made progress. */
  keep(): void;
  /** The rest of the work is our own, so it cannot stall. */
  stay(): void;
  leave(): void;
}

/** The places for hosts whose copies take much of our memory. */
export class Turns {
  readonly #limit: LimitFunction;

  constructor(places: number) {
    this.#limit = pLimit(places);
  }

  /** `onQueued` is told whenever that host has to wait. */
  forHost(onQueued: (over: Promise<void>) => void): Turn {
    let held: { timer: NodeJS.Timeout; free(): void } | undefined;
    let waiting: Promise<void> | undefined;
    const keep = (): void => void held?.timer.refresh();
    const leave = (): void => {
      clearTimeout(held?.timer);
      held?.free();
      held = undefined;
    };
    const take = (): Promise<void> | undefined => {
      keep();
      if (held || waiting) return waiting;
      const [granted, left, limit] = [deferred(), deferred(), this.#limit];
      waiting = granted.promise;
      if (limit.activeCount + limit.pendingCount >= limit.concurrency) onQueued(waiting);
      void limit(() => {
        held = { timer: setTimeout(leave, STALLED_MS), free: left.resolve };
        waiting = undefined;
        granted.resolve();
        return left.promise;
      });
      return granted.promise;
    };
    return { take, keep, stay: () => clearTimeout(held?.timer), leave };
  }
}
