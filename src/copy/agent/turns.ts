import pLimit from "p-limit";
import { deferred } from "../../base/async.js";

/** A host that is being sent much has a megabyte or two under way, so this number bounds our memory. */
const AT_ONCE = 24;

/** A host that has taken nothing for this long gives way, so that hung ones cannot keep the rest waiting. */
const STALLED_MS = 3000;

/** The places for hosts that are being sent much. */
export class Turns {
  readonly #limit = pLimit(AT_ONCE);

  /** `onQueued` is told whenever that host has to wait. */
  forHost(onQueued: (over: Promise<void>) => void): Turn {
    let held: { timer: NodeJS.Timeout; free(): void } | undefined;
    const leave = (): void => {
      clearTimeout(held?.timer);
      held?.free();
      held = undefined;
    };
    const take = (): Promise<void> | undefined => {
      if (held) return void held.timer.refresh();
      const [granted, left] = [deferred(), deferred()];
      if (this.#limit.activeCount + this.#limit.pendingCount >= AT_ONCE) onQueued(granted.promise);
      void this.#limit(() => {
        held = { timer: setTimeout(leave, STALLED_MS), free: left.resolve };
        granted.resolve();
        return left.promise;
      });
      return granted.promise;
    };
    return { take, leave };
  }
}

export interface Turn {
  /** Before each piece. A promise resolves once the host has a place. */
  take(): Promise<void> | undefined;
  leave(): void;
}
