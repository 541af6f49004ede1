import { onAbort } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";

/** A step took longer than it may. A link that has gone dark has the same code, but is not this. */
export class TimedOut extends CodedError {
  constructor(message: string) {
    super("ETIMEDOUT", message);
  }
}

/** A time limit that can stand still, as while a person is being asked something. */
export class Deadline {
  readonly #controller = new AbortController();
  readonly #leaveParent: () => void;
  #milliseconds: number;
  #timer: NodeJS.Timeout | undefined;
  #suspensions = 0;
  #done = false;
  /** What is being waited for, in words that follow "timed out after 10 s". */
  stage: string;

  constructor(milliseconds: number, stage: string, parent: AbortSignal) {
    this.#milliseconds = milliseconds;
    this.stage = stage;
    this.#leaveParent = onAbort(parent, () => this.#controller.abort(parent.reason));
    this.#start();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get expired(): boolean {
    return this.signal.reason instanceof TimedOut;
  }

  /** If this is another limit than before, the time starts anew. */
  allow(milliseconds: number): void {
    if (milliseconds === this.#milliseconds) return;
    this.#milliseconds = milliseconds;
    this.#start();
  }

  /** The time starts anew once `waiting` is over. */
  suspend<T>(waiting: Promise<T>): Promise<T> {
    clearTimeout(this.#timer);
    this.#suspensions++;
    return waiting.finally(() => {
      this.#suspensions--;
      this.#start();
    });
  }

  cutShort(reason: Error): void {
    this.#controller.abort(reason);
  }

  clear(): void {
    this.#done = true;
    clearTimeout(this.#timer);
    this.#leaveParent();
  }

  #start(): void {
    clearTimeout(this.#timer);
    if (this.#done || this.#suspensions > 0) return;
    const expire = (): void => {
      const message = `timed out after ${this.#milliseconds / 1000} s ${this.stage}; -t allows longer`;
      this.#controller.abort(new TimedOut(message));
    };
    // Timers run before input is read. If we were busy, the answer may be there already.
    this.#timer = setTimeout(() => {
      this.#timer = setTimeout(expire, 1);
    }, this.#milliseconds);
  }
}
