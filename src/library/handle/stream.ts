import { Condition } from "../../base/async.js";
import { CodedError, codeOf } from "../../base/errors.js";

/** Flux has no flow control for responses, and pausing the connection would stop every other RPC on it. */
const MOST_WAITING_BYTES = 64 * 1024 * 1024;

/** The responses of a streaming RPC, waiting for their reader. */
export class ResponseStream {
  readonly #change = new Condition();
  #waiting: unknown[] = [];
  #bytes = 0;
  #end: unknown;

  push(value: unknown, bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > MOST_WAITING_BYTES)
      this.end(new CodedError("ENOBUFS", "64 MiB of responses are waiting to be read"));
    if (this.#end === undefined) this.#waiting.push(value);
    this.#change.notify();
  }

  end(error: unknown): void {
    this.#end ??= error;
    this.#change.notify();
  }

  async *read(): AsyncIterableIterator<unknown> {
    try {
      while (this.#waiting.length > 0 || this.#end === undefined) {
        if (this.#waiting.length === 0) await this.#change.changed();
        const batch = this.#waiting;
        this.#waiting = [];
        this.#bytes = 0;
        yield* batch;
      }
      if (codeOf(this.#end) !== "ENODATA") throw this.#end;
    } finally {
      // What comes after the reader has left is dropped.
      this.end(null);
    }
  }
}
