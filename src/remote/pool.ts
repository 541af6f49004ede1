import { type Deferred, deferred, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import type { Executor } from "./executor.js";
import type { Starter } from "./starter.js";

/** An executor's room for one command. */
export interface Slot {
  readonly executor: Executor;
  /** How long one step on the host may take, if there is a limit. */
  readonly patienceMs: number | undefined;
  /** Gives the room back. If the executor is then let go, this resolves when it has ended. */
  free(): Promise<void>;
  /** For when the executor's connection has timed out: tells it over a new one that its launcher has gone. */
  hangUp(): Promise<void>;
}

interface Use {
  commands: number;
  hangingUp?: Promise<void>;
}

/** The executors of one login: usually one helper, or else a wrapper for each command. */
export class ExecutorPool {
  readonly #starter: Starter;
  readonly #keepIdle: () => boolean;
  readonly #open = new Map<Executor, Use>();
  readonly #starting = new Map<AbortController, Promise<void>>();
  /** Commands that have no executor yet, in the order in which they came. */
  readonly #waiting = new Set<Deferred<Slot>>();
  /** Calls of `warm` that wait for a start, which must then not be called off. */
  #warming = 0;

  /** `keepIdle` says whether an executor without commands should wait for the next. */
  constructor(starter: Starter, keepIdle: () => boolean) {
    this.#starter = starter;
    this.#keepIdle = keepIdle;
  }

  acquire(signal: AbortSignal): Promise<Slot> {
    const slot = deferred<Slot>();
    const withdraw = (): void => {
      if (!this.#waiting.delete(slot)) return;
      slot.reject(signal.reason);
      void this.#dispatch();
    };
    signal.addEventListener("abort", withdraw, { once: true });
    this.#waiting.add(slot);
    void this.#dispatch();
    return slot.promise;
  }

  /** Has an executor ready for the next command, if the host can be reached. Never rejects. */
  async warm(): Promise<void> {
    if (this.#withRoom()) return;
    this.#warming++;
    if (this.#starting.size === 0) this.#startOne();
    await Promise.all(this.#starting.values());
    this.#warming--;
  }

  /** Tells an executor of the same host, which may be another pool's, that its launcher has gone. */
  hangUp(executor: Executor): Promise<void> {
    return this.#starter.hangUp(executor);
  }

  closeIdle(): void {
    void this.#closeIdle(false);
  }

  /** Hands out what room there is, starts what is still needed, and closes what is not. */
  #dispatch(): Promise<unknown> {
    for (const slot of this.#waiting) {
      const executor = this.#withRoom();
      if (!executor) break;
      this.#waiting.delete(slot);
      slot.resolve(this.#grant(executor));
    }
    // Until the host turns out to have no Python, one helper is expected to serve all who wait.
    const needed = this.#starter.usesWrapper ? this.#waiting.size : Math.min(this.#waiting.size, 1);
    while (this.#starting.size < needed) this.#startOne();
    if (needed === 0 && this.#warming === 0) {
      for (const start of this.#starting.keys())
        start.abort(new CodedError("ECANCELED", "no command needs it"));
      this.#starting.clear();
    }
    return this.#closeIdle(this.#keepIdle());
  }

  #withRoom(): Executor | undefined {
    for (const [executor, { commands }] of this.#open) if (commands < executor.capacity) return executor;
    return undefined;
  }

  #grant(executor: Executor): Slot {
    const use = this.#open.get(executor) as Use;
    use.commands++;
    return {
      executor,
      patienceMs: this.#starter.patienceMs,
      free: async () => {
        use.commands--;
        await this.#dispatch();
      },
      hangUp: () => {
        use.hangingUp ??= this.hangUp(executor);
        return use.hangingUp;
      },
    };
  }

  #startOne(): void {
    const abort = new AbortController();
    const started = (executor: Executor): void => {
      this.#starting.delete(abort);
      this.#open.set(executor, { commands: 0 });
      void executor.closed.then(() => this.#open.delete(executor));
    };
    const failed = (error: unknown): void => {
      if (!this.#starting.delete(abort)) return;
      // Each start that is still under way may yet serve one of the waiting commands. The others fail.
      for (const slot of [...this.#waiting].slice(this.#starting.size)) {
        this.#waiting.delete(slot);
        slot.reject(error);
      }
    };
    const start = this.#starter.start(abort.signal).then(started, failed);
    this.#starting.set(
      abort,
      start.then(() => void this.#dispatch()),
    );
  }

  #closeIdle(keepUsable: boolean): Promise<unknown> {
    const idle = [...this.#open].filter(
      ([executor, { commands }]) => commands === 0 && !(keepUsable && executor.capacity > 0),
    );
    for (const [executor] of idle) this.#open.delete(executor);
    return Promise.all(idle.map(([executor]) => executor.close().catch(ignore)));
  }
}
