import { type Deferred, deferred, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import type { Keeper } from "./keeper.js";
import type { Opener } from "./opener.js";

/** A keeper's room for one command. */
export interface Lease {
  readonly keeper: Keeper;
  /** How long one step on the host may take, if there is a limit. */
  readonly patienceMs: number | undefined;
  /** Gives the room back. If the keeper is then let go, this resolves when it has ended. */
  end(): Promise<void>;
  /** For when the keeper's connection has timed out: tells it over a new one that its launcher has gone. */
  hangUp(): Promise<void>;
}

interface Use {
  commands: number;
  hangingUp?: Promise<void>;
}

/** The keepers of one login: usually one helper, or else a wrapper for each command. */
export class Keepers {
  readonly #opener: Opener;
  readonly #keepIdle: () => boolean;
  readonly #open = new Map<Keeper, Use>();
  readonly #openings = new Map<AbortController, Promise<void>>();
  /** Commands that have no keeper yet, in the order in which they came. */
  readonly #waiting = new Set<Deferred<Lease>>();
  #warming = 0;

  /** `keepIdle` says whether a keeper without commands should wait for the next. */
  constructor(opener: Opener, keepIdle: () => boolean) {
    this.#opener = opener;
    this.#keepIdle = keepIdle;
  }

  lease(signal: AbortSignal): Promise<Lease> {
    const lease = deferred<Lease>();
    const withdraw = (): void => {
      if (!this.#waiting.delete(lease)) return;
      lease.reject(signal.reason);
      void this.#dispatch();
    };
    signal.addEventListener("abort", withdraw, { once: true });
    this.#waiting.add(lease);
    void this.#dispatch();
    return lease.promise;
  }

  /** Has a keeper ready for the next command, if the host can be reached. Never rejects. */
  async warm(): Promise<void> {
    if (this.#withRoom()) return;
    this.#warming++;
    if (this.#openings.size === 0) this.#startOpening();
    await Promise.all(this.#openings.values());
    this.#warming--;
  }

  closeIdle(): void {
    void this.#closeIdle(false);
  }

  /** Hands out what room there is, opens what is still needed, and closes what is not. */
  #dispatch(): Promise<unknown> {
    for (const lease of this.#waiting) {
      const keeper = this.#withRoom();
      if (!keeper) break;
      this.#waiting.delete(lease);
      lease.resolve(this.#grant(keeper));
    }
    // Until the host turns out to have no Python, one helper is expected to serve all who wait.
    const needed = this.#opener.usesWrapper ? this.#waiting.size : Math.min(this.#waiting.size, 1);
    while (this.#openings.size < needed) this.#startOpening();
    if (needed === 0 && this.#warming === 0) {
      for (const opening of this.#openings.keys())
        opening.abort(new CodedError("ECANCELED", "no command needs it"));
      this.#openings.clear();
    }
    return this.#closeIdle(this.#keepIdle());
  }

  #withRoom(): Keeper | undefined {
    for (const [keeper, { commands }] of this.#open) if (commands < keeper.capacity) return keeper;
    return undefined;
  }

  #grant(keeper: Keeper): Lease {
    const use = this.#open.get(keeper) as Use;
    use.commands++;
    return {
      keeper,
      patienceMs: this.#opener.patienceMs,
      end: async () => {
        use.commands--;
        await this.#dispatch();
      },
      hangUp: () => {
        use.hangingUp ??= this.#opener.hangUp(keeper);
        return use.hangingUp;
      },
    };
  }

  #startOpening(): void {
    const abort = new AbortController();
    const opened = (keeper: Keeper): void => {
      this.#openings.delete(abort);
      this.#open.set(keeper, { commands: 0 });
      void keeper.closed.then(() => this.#open.delete(keeper));
    };
    const failed = (error: unknown): void => {
      if (!this.#openings.delete(abort)) return;
      // Each opening that is still under way may yet serve one of the waiting commands. The others fail.
      for (const lease of [...this.#waiting].slice(this.#openings.size)) {
        this.#waiting.delete(lease);
        lease.reject(error);
      }
    };
    const opening = this.#opener.open(abort.signal).then(opened, failed);
    this.#openings.set(
      abort,
      opening.then(() => void this.#dispatch()),
    );
  }

  #closeIdle(keepUsable: boolean): Promise<unknown> {
    const idle = [...this.#open].filter(
      ([keeper, { commands }]) => commands === 0 && !(keepUsable && keeper.capacity > 0),
    );
    for (const [keeper] of idle) this.#open.delete(keeper);
    return Promise.all(idle.map(([keeper]) => keeper.close().catch(ignore)));
  }
}
