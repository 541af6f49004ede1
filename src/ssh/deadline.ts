import { CodedError } from "../base/errors.js";

/** A step took longer than it may, and can be tried again. A link that has gone dark has the same code, but is not this. */
export class TimedOut extends CodedError {
  constructor(message: string) {
    super("ETIMEDOUT", message);
  }
}

/** Wraps a wait for a person. */
export type Pause = <T>(waiting: Promise<T>) => Promise<T>;

/** A time limit that stands still while a person is being asked something. */
export class Deadline {
  readonly #controller = new AbortController();
  readonly #parent: AbortSignal;
  readonly #pause: Pause;
  readonly #follow = (): void => this.#controller.abort(this.#parent.reason);
  #milliseconds: number;
  #timer: NodeJS.Timeout | undefined;
  #suspensions = 0;
  #done = false;
  #sentSecret = false;
  /** What is being waited for, in words that follow "timed out after 10 s". */
  stage: string;

  constructor(milliseconds: number, stage: string, parent: AbortSignal, pause: Pause = (waiting) => waiting) {
    this.#milliseconds = milliseconds;
    this.stage = stage;
    this.#parent = parent;
    this.#pause = pause;
    if (parent.aborted) this.#follow();
    parent.addEventListener("abort", this.#follow, { once: true });
    this.#start();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get expired(): boolean {
    return this.signal.reason instanceof TimedOut;
  }

  /** A password or a code has been asked for, and may have gone to the host. */
  get sentSecret(): boolean {
    return this.#sentSecret;
  }

  /** If this is another limit than before, the time starts anew. */
  allow(milliseconds: number): void {
    if (milliseconds === this.#milliseconds) return;
    this.#milliseconds = milliseconds;
    this.#start();
  }

  /** The time starts anew once `waiting` is over. */
  async suspend<T>(waiting: Promise<T>): Promise<T> {
    clearTimeout(this.#timer);
    this.#suspensions++;
    try {
      return await this.#pause(waiting);
    } finally {
      this.#suspensions--;
      this.#start();
    }
  }

  /** The same, for a password or a code. Sent twice it could lock an account, so a time-out after it is final. */
  awaitSecret(asking: Promise<string>): Promise<string> {
    this.#sentSecret = true;
    return this.suspend(asking);
  }

  clear(): void {
    this.#done = true;
    clearTimeout(this.#timer);
    this.#parent.removeEventListener("abort", this.#follow);
  }

  #start(): void {
    clearTimeout(this.#timer);
    if (this.#done || this.#suspensions > 0) return;
    const expire = (): void => {
      const message = `timed out after ${this.#milliseconds / 1000} s ${this.stage}; -t allows longer`;
      this.#controller.abort(this.#sentSecret ? new CodedError("ETIMEDOUT", message) : new TimedOut(message));
    };
    // Timers run before input is read. If we were busy, the answer may be there already.
    this.#timer = setTimeout(() => {
      this.#timer = setTimeout(expire, 1);
    }, this.#milliseconds);
  }
}
