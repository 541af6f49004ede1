import { Condition } from "../../base/async.js";
import type { CodedError } from "../../base/errors.js";
import type { Command, StreamName, WindowSize } from "../../process/seam.js";
import type { Channel, ChannelListener, Release } from "../executor.js";
import type { Answer, Message } from "../messages.js";
import { Questions } from "../questions.js";
import { WINDOW_BYTES } from "./frames.js";
import { runOrder } from "./order.js";
import { LiteralTyping } from "./typing.js";

const PIECE_BYTES = 256 * 1024;

/** One command's share of the helper's session. */
export interface Port {
  order(bytes: Buffer): void;
  /** Resolves when the session has taken this piece of stdin. */
  feed(bytes: Buffer): Promise<void>;
  onDrop(): void;
  /** No more frames are wanted. */
  forget(): void;
}

/** One command of the helper, with flow control of its own in both directions. */
export class HelperChannel implements Channel {
  readonly #port: Port;
  readonly #listener: ChannelListener;
  readonly #typing: LiteralTyping | undefined;
  readonly #questions = new Questions((text) => this.#order(text));
  readonly #inputChange = new Condition();
  /** How much more of stdin the helper will take. `sending` is set until the session has taken a piece. */
  readonly #input = { open: true, credit: WINDOW_BYTES, sending: false };
  /** `held` came while we were paused. `owed` has been passed on, and not yet credited to the helper. */
  readonly #output = { paused: false, held: [] as [StreamName, Buffer][], owed: 0, done: false };
  /** The helper keeps a command that has had a signal, so that the rest of its session can be seen to. */
  #signalled = false;
  /** The order that lets go of such a command, once its output has come. */
  #release: string | undefined;
  #stage: "open" | "released" | "closed" = "open";

  constructor(command: Command, listener: ChannelListener, port: Port) {
    this.#port = port;
    this.#listener = listener;
    this.#typing = command.tty?.mode === "lines" ? new LiteralTyping() : undefined;
    this.#input.open = !command.noInput;
    port.order(runOrder(command));
  }

  write(chunk: Buffer): Promise<void> {
    return this.#feed(this.#typing?.type(chunk) ?? chunk);
  }

  endInput(): void {
    const last = this.#typing?.finish();
    const end = (): void => {
      if (this.#input.open) this.#order("end");
      this.#closeInput();
    };
    if (last) void this.#feed(last).then(end);
    else end();
  }

  pause(): void {
    this.#output.paused = true;
  }

  resume(): void {
    this.#output.paused = false;
    this.#passOn();
  }

  resize({ rows, columns }: WindowSize): void {
    this.#order(`resize ${rows} ${columns}`);
  }

  signal(signal: number): Promise<Answer | undefined> {
    this.#signalled = true;
    return this.#questions.signal(signal);
  }

  anyLeft(): Promise<boolean> {
    return this.#questions.anyLeft();
  }

  release(how: Release): void {
    if (this.#stage !== "open") return;
    if (this.#signalled) this.#release = `release ${how}`;
    this.#stage = "released";
    this.#passOn();
  }

  drop(): void {
    this.#order("drop");
    this.#port.onDrop();
    this.#close(undefined);
  }

  onOutput(stream: StreamName, chunk: Buffer): void {
    this.#output.held.push([stream, chunk]);
    this.#passOn();
  }

  onMessage(message: Message): void {
    switch (message.type) {
      case "answer":
        this.#questions.answer(message.answer);
        break;
      case "fed":
        this.#input.credit += message.bytes;
        this.#inputChange.notify();
        break;
      case "unread":
        this.#closeInput();
        break;
      case "done":
      case "failed":
        this.#output.done = true;
        this.#listener.onEvent(message);
        this.#passOn();
        break;
      case "started":
      case "exited":
      case "killed":
      case "imp":
        this.#listener.onEvent(message);
    }
  }

  /** What has arrived is still passed on. If that is all there was to come, nothing has been lost. */
  onLoss(cause: CodedError): void {
    if (this.#stage === "closed" || (this.#stage === "released" && this.#output.done)) return;
    for (const [stream, chunk] of this.#output.held.splice(0)) this.#listener.onOutput(stream, chunk);
    this.#close(undefined);
    this.#listener.onClose(cause);
  }

  #order(text: string): void {
    if (this.#stage !== "closed") this.#port.order(Buffer.from(text));
  }

  async #feed(bytes: Buffer): Promise<void> {
    const input = this.#input;
    for (let at = 0; input.open && (at < bytes.length || input.sending); ) {
      // Never less for want of credit, so that all hosts get the same pieces, which can then be shared.
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      if (input.credit < piece.length || input.sending) {
        await this.#inputChange.changed();
        continue;
      }
      at += piece.length;
      input.credit -= piece.length;
      input.sending = true;
      void this.#port.feed(piece).then(() => {
        input.sending = false;
        this.#inputChange.notify();
      });
    }
  }

  #closeInput(): void {
    this.#input.open = false;
    this.#inputChange.notify();
  }

  #passOn(): void {
    const output = this.#output;
    while (!output.paused && output.held.length > 0) {
      const [stream, chunk] = output.held.shift() as [StreamName, Buffer];
      output.owed += chunk.length;
      this.#listener.onOutput(stream, chunk);
    }
    if (output.owed >= WINDOW_BYTES / 4 && !output.done) {
      this.#order(`credit ${output.owed}`);
      output.owed = 0;
    }
    if (this.#stage !== "released" || !output.done || output.held.length > 0) return;
    if (this.#release) this.#order(this.#release);
    this.#close("gone");
    this.#listener.onClose(undefined);
  }

  #close(answer: Answer | undefined): void {
    this.#stage = "closed";
    this.#output.held = [];
    this.#closeInput();
    this.#questions.close(answer);
    this.#port.forget();
  }
}
