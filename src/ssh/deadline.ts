import { CodedError } from "../base/errors.js";

/** A time limit that stands still while a person is being asked something. */
export class Deadline {
  readonly #controller = new AbortController();
  readonly #milliseconds: number;
  readonly #parent: AbortSignal;
  readonly #follow = (): void => this.#controller.abort(this.#parent.reason);
  #timer: NodeJS.Timeout | undefined;
  #done = false;
  /** What is being waited for, in words that follow "timed out after 10 s". */
  stage: string;

  constructor(milliseconds: number, stage: string, parent: AbortSignal) {
    this.#milliseconds = milliseconds;
    this.stage = stage;
    this.#parent = parent;
    if (parent.aborted) this.#follow();
    parent.addEventListener("abort", this.#follow, { once: true });
    this.#start();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** The time starts anew once `waiting` is over. */
  async suspend<T>(waiting: Promise<T>): Promise<T> {
    clearTimeout(this.#timer);
    try {
      return await waiting;
    } finally {
      if (!this.#done) this.#start();
    }
  }

  clear(): void {
    this.#done = true;
    clearTimeout(this.#timer);
    this.#parent.removeEventListener("abort", this.#follow);
  }

  #start(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      const message = `timed out after ${this.#milliseconds / 1000} s ${this.stage}; -t allows longer`;
      this.#controller.abort(new CodedError("ETIMEDOUT", message));
    }, this.#milliseconds);
  }
}
