import type { Duplex } from "node:stream";
import { Condition, ignore } from "../base/async.js";
import { CodedError, causeOf } from "../base/errors.js";
import { encodeFrame, FrameDecoder } from "./codec.js";
import type { Envelope } from "./envelope.js";

/** Unsent bytes beyond which a sender should wait. */
const CONGESTED_BYTES = 512 * 1024;

/** This much goes out at once, so that the other end can start on it while more is being made. */
const BATCH_BYTES = 8 * 1024;

interface LinkListener {
  onMessage(message: Envelope): void;
  /** Not called for our own `close`. */
  onLoss(cause: CodedError): void;
}

/** Messages in both directions. Nothing arrives before `start`. */
export interface Link {
  start(listener: LinkListener): void;
  send(message: Envelope): void;
  /** Undefined while the other end keeps up. Otherwise it resolves when it has caught up, or has gone. */
  congestion(): Promise<void> | undefined;
  pause(): void;
  resume(): void;
  close(): void;
}

export class StreamLink implements Link {
  readonly #stream: Duplex;
  readonly #decoder = new FrameDecoder();
  readonly #drained = new Condition();
  #listener: LinkListener = { onMessage: ignore, onLoss: ignore };
  #paused = false;
  #closed = false;

  constructor(stream: Duplex) {
    this.#stream = stream;
  }

  /** Bytes that have been sent but have not left. */
  get backlog(): number {
    return this.#stream.writableLength;
  }

  start(listener: LinkListener): void {
    this.#listener = listener;
    const lose = (why: string): void =>
      this.#lose(new CodedError("ECONNRESET", `the connection to the broker was lost${why}`));
    this.#stream
      .on("data", (chunk: Buffer) => {
        this.#decoder.push(chunk);
        this.#deliver();
      })
      .on("drain", () => this.#drained.notify())
      .on("error", (error) => lose(`: ${causeOf(error)}`))
      .on("end", () => lose(""))
      .on("close", () => lose(""))
      .resume();
  }

  send(message: Envelope): void {
    if (this.#closed) return;
    const frame = encodeFrame(message);
    // What is sent in one turn of the event loop leaves in few writes.
    if (!this.#stream.writableCorked) {
      this.#stream.cork();
      setImmediate(() => this.#stream.uncork());
    }
    this.#stream.write(frame);
    if (this.backlog > BATCH_BYTES) this.#stream.uncork();
  }

  congestion(): Promise<void> | undefined {
    const congested = !this.#closed && this.backlog > CONGESTED_BYTES && this.#stream.writableNeedDrain;
    return congested ? this.#drained.changed() : undefined;
  }

  pause(): void {
    this.#paused = true;
    this.#stream.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#stream.resume();
    queueMicrotask(() => this.#deliver());
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#drained.notify();
    // Last words get a moment to leave, but a peer that does not read cannot keep us.
    const timer = setTimeout(() => this.#stream.destroy(), 1000).unref();
    this.#stream.end(() => {
      clearTimeout(timer);
      this.#stream.destroy();
    });
  }

  #deliver(): void {
    while (!this.#paused && !this.#closed) {
      let message: Envelope | undefined;
      try {
        message = this.#decoder.next();
      } catch (error) {
        this.#lose(error as CodedError);
      }
      if (!message) return;
      this.#listener.onMessage(message);
    }
  }

  #lose(cause: CodedError): void {
    if (cause.code === "ECONNRESET") {
      // What arrived whole before the loss still counts.
      this.#paused = false;
      this.#deliver();
    }
    if (this.#closed) return;
    this.#closed = true;
    this.#stream.destroy();
    this.#drained.notify();
    this.#listener.onLoss(cause);
  }
}

/** Hands each message straight back. */
export class LoopLink implements Link {
  #listener: LinkListener | undefined;

  start(listener: LinkListener): void {
    this.#listener = listener;
  }

  send(message: Envelope): void {
    const decoder = new FrameDecoder();
    decoder.push(encodeFrame(message));
    this.#listener?.onMessage(decoder.next() as Envelope);
  }

  congestion(): undefined {}

  pause(): void {}

  resume(): void {}

  close(): void {
    this.#listener = undefined;
  }
}
