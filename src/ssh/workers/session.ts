import { Readable, Writable } from "node:stream";
import { deferred, ignore } from "../../base/async.js";
import type { CodedError } from "../../base/errors.js";
import type { PieceCache, Slot } from "../../base/piece-cache.js";
import type { StreamName } from "../../process/seam.js";
import type { Session } from "../../session/session.js";
import { OUTPUT_WINDOW_BYTES, type ToWorker } from "./messages.js";

/** Smaller writes are orders, or bounded by the host's own flow control, and are not worth an answer. */
const CONFIRMED_BYTES = 32 * 1024;

/** More than fill the window of one command, so that a single one never waits for an answer. */
const MOST_UNCONFIRMED = 6;

/** The main thread's end of a session that a worker holds. */
export class WorkerSession implements Session {
  readonly stdin: Writable;
  readonly stdout = this.#output("stdout");
  readonly stderr = this.#output("stderr");
  readonly #closed = deferred<CodedError | undefined>();
  readonly closed = this.#closed.promise;
  readonly #id: number;
  readonly #send: (order: ToWorker) => void;
  readonly #pieces: PieceCache;
  /** Output for which the worker has had no credit yet. */
  readonly #owed = { stdout: 0, stderr: 0 };
  /** The writes that wait for their `written`. */
  readonly #writes: { slot: Slot | undefined; done?: () => void }[] = [];
  #stage: "open" | "dropped" | "closed" = "open";

  constructor(id: number, send: (order: ToWorker) => void, pieces: PieceCache) {
    this.#id = id;
    this.#send = send;
    this.#pieces = pieces;
    this.stdin = new Writable({
      writev: (chunks, done) =>
        this.#write(
          chunks.map(({ chunk }) => chunk),
          done,
        ),
      final: (done) => {
        if (this.#stage === "open") send({ type: "end", id });
        done();
      },
    }).on("error", ignore);
  }

  close(): void {
    if (this.#stage === "open") this.#send({ type: "close", id: this.#id });
    if (this.#stage === "open") this.#stage = "dropped";
    for (const stream of [this.stdout, this.stderr]) stream.removeAllListeners("data").resume();
    this.#closed.resolve(undefined);
  }

  onOutput(stream: StreamName, chunk: Buffer): void {
    this.#owed[stream] += chunk.length;
    this[stream].push(chunk);
  }

  onWritten(): void {
    const write = this.#writes.shift();
    if (write?.slot) write.slot.users--;
    write?.done?.();
  }

  /** The worker sends no more, and has let go of the shared pieces. */
  onClosed(cause: CodedError | undefined): void {
    this.#stage = "closed";
    while (this.#writes.length > 0) this.onWritten();
    let unread = 2;
    for (const stream of [this.stdout, this.stderr]) {
      stream.once("end", () => --unread === 0 && this.#closed.resolve(cause));
      stream.push(null);
    }
  }

  #write(chunks: Buffer[], done: () => void): void {
    const id = this.#id;
    for (const chunk of this.#stage === "open" ? chunks : []) {
      const slot = this.#pieces.slotFor(chunk);
      const confirm = chunk.length >= CONFIRMED_BYTES;
      if (slot) {
        slot.users++;
        this.#send({ type: "write shared", id, offset: slot.bytes.byteOffset, length: chunk.length });
      } else this.#send({ type: "write", id, bytes: [chunk], confirm });
      if (slot || confirm) this.#writes.push({ slot });
    }
    const awaited = this.#writes.at(-MOST_UNCONFIRMED);
    if (awaited) awaited.done = done;
    else done();
  }

  #output(stream: StreamName): Readable {
    const read = (): void => {
      const length = this.#owed[stream];
      if (length < OUTPUT_WINDOW_BYTES / 4 || this.#stage !== "open") return;
      this.#owed[stream] = 0;
      this.#send({ type: "credit", id: this.#id, stream, length });
    };
    return new Readable({ read });
  }
}
