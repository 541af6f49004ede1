import type { Socket } from "node:net";
import { ignore } from "../base/async.js";
import { Batcher, type Message, readBatch, splitBatches } from "../base/batches.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import type { Failure } from "./messages.js";

/** Messages over a socket. Windows at both ends bound what it has to hold. */
export class Wire<Sent extends Message, Received extends Message> {
  /** If this throws, the socket is closed. */
  onMessage: (message: Received) => void = ignore;
  readonly closed: Promise<void>;
  readonly #socket: Socket;
  readonly #out: Batcher<Sent>;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.closed = new Promise((resolve) => socket.on("error", ignore).once("close", () => resolve()));
    this.#out = new Batcher((parts) => {
      if (!socket.writable) return;
      socket.cork();
      for (const part of parts) socket.write(part);
      socket.uncork();
    });
    const push = splitBatches((batch) => {
      for (const message of readBatch<Received>(batch)) if (!socket.destroyed) this.onMessage(message);
    });
    socket.on("data", (chunk) => {
      try {
        push(chunk);
      } catch {
        socket.destroy();
      }
    });
  }

  send(message: Sent): void {
    this.#out.send(message);
  }

  /** Sends a last message. */
  end(message: Sent): void {
    this.onMessage = ignore;
    this.#out.send(message);
    this.#out.flush();
    this.#socket.destroySoon();
  }

  close(): void {
    this.#socket.destroy();
  }
}

export function toFailure(error: unknown): Failure {
  return { code: codeOf(error), message: causeOf(error) };
}

export function fromFailure({ code = "EIO", message }: Failure): CodedError {
  return new CodedError(code, message);
}
