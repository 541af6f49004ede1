import type { LimitFunction } from "p-limit";
import { deferred } from "../../base/async.js";

/** A host that has done nothing for this long gives way, so that hung ones cannot keep the rest waiting. */
const STALLED_MS = 3000;

/** One host's claim to one of the places for copies that take much of our memory. */
export class Turn {
  readonly #places: LimitFunction;
  readonly #onQueued: (over: Promise<void>) => void;
  #held: { timer: NodeJS.Timeout; free(): void } | undefined;
  #waiting: Promise<void> | undefined;

  constructor(places: LimitFunction, onQueued: (over: Promise<void>) => void) {
    this.#places = places;
    this.#onQueued = onQueued;
  }

  /** A promise resolves once the host has a place. */
  take(): Promise<void> | undefined {
    this.noteProgress();
    if (this.#held || this.#waiting) return this.#waiting;
    const [granted, left, places] = [deferred(), deferred(), this.#places];
    this.#waiting = granted.promise;
    if (places.activeCount + places.pendingCount >= places.concurrency) this.#onQueued(granted.promise);
    void places(() => {
      this.#held = { timer: setTimeout(() => this.leave(), STALLED_MS), free: left.resolve };
      this.#waiting = undefined;
      granted.resolve();
      return left.promise;
    });
    return granted.promise;
  }

  noteProgress(): void {
    this.#held?.timer.refresh();
  }

  stopTimer(): void {
    clearTimeout(this.#held?.timer);
  }

  leave(): void {
    this.stopTimer();
    this.#held?.free();
    this.#held = undefined;
  }
}
