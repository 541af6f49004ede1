import { atMost, deferred } from "../../base/async.js";
import { now } from "../../base/clock.js";
import { CodedError } from "../../base/errors.js";
import type { Command } from "../../process/seam.js";
import type { Session } from "../../session/session.js";
import { type Channel, type ChannelListener, type Executor, endedWithoutStatus } from "../executor.js";
import type { Greeting } from "../greeting.js";
import { parseMessage } from "../messages.js";
import { HelperChannel } from "./channel.js";
import { encodeFrame, FrameReader, KIND } from "./frames.js";
import { SOURCE } from "./source.js";

/** The helper looks at each of its commands for every event, so beyond this many a second one does better. */
const MOST_COMMANDS = 128;

/** The helper sends something every 1.5 s. One that has not for this long is stuck on a mount, or its link is dead. */
const SILENCE_MS = 5000;

const CLOSING_MS = 1000;
const LET_GO = new CodedError("ECANCELED", "the helper was let go");

/** The launcher's side of host/main.py: it shares one session among commands. */
export class Helper implements Executor {
  readonly kind = "python";
  readonly token: string;
  readonly closed: Promise<void>;
  pid = 0;
  readonly #session: Session;
  readonly #channels = new Map<number, HelperChannel>();
  readonly #ready = deferred();
  #capacity = 0;
  #lastNumber = 0;
  #heardAt = now();
  #failure: CodedError | undefined;
  /** The piece of stdin that was last given to the session. */
  #feeding: Promise<void> = Promise.resolve();

  static async start(greeting: Greeting, signal: AbortSignal): Promise<Helper> {
    const helper = new Helper(greeting);
    greeting.session.stdin.write(`${Buffer.byteLength(SOURCE)}\n${SOURCE}`);
    await greeting.expect(helper.#ready.promise, signal, "it exited", () => greeting.lastWords);
    return helper;
  }

  private constructor(greeting: Greeting) {
    this.#session = greeting.session;
    this.token = greeting.token;
    const reader = new FrameReader((kind, number, bytes) => this.#onFrame(kind, number, bytes));
    greeting.readers.stdout = (chunk) => this.#read(reader, chunk);
    this.closed = this.#session.closed.then((cause) => {
      this.#failure ??= cause ?? endedWithoutStatus(greeting.lastWords);
      for (const channel of this.#channels.values()) channel.onLoss(this.#failure);
    });
  }

  get capacity(): number {
    return this.#answers ? this.#capacity : 0;
  }

  launch(command: Command, listener: ChannelListener): Channel {
    const number = ++this.#lastNumber;
    const channel = new HelperChannel(command, listener, {
      order: (bytes) => void this.#send(KIND.text, number, bytes),
      feed: (bytes) => this.#feed(number, bytes),
      onDrop: () => {
        // The helper holds such a command's descriptors until it ends, so it may have no room for new ones.
        if (command.outlive) this.#capacity = 0;
      },
      forget: () => void this.#channels.delete(number),
    });
    this.#channels.set(number, channel);
    const failure = this.#failure;
    if (failure) queueMicrotask(() => channel.onLoss(failure));
    return channel;
  }

  async close(): Promise<void> {
    const answers = this.#answers;
    this.#failure ??= LET_GO;
    if (answers) {
      this.#session.stdin.end();
      await atMost(CLOSING_MS, this.closed);
    }
    this.#session.close();
  }

  get #answers(): boolean {
    return !this.#failure && now() - this.#heardAt < SILENCE_MS;
  }

  #read(reader: FrameReader, chunk: Buffer): void {
    this.#heardAt = now();
    try {
      reader.push(chunk);
    } catch (error) {
      if (!(error instanceof CodedError)) throw error;
      this.#failure ??= error;
      this.#session.close();
    }
  }

  #onFrame(kind: number, number: number, bytes: Buffer): void {
    const channel = this.#channels.get(number);
    if (kind !== KIND.text) {
      channel?.onOutput(kind === KIND.stdout ? "stdout" : "stderr", bytes);
      return;
    }
    const message = parseMessage(bytes.toString());
    if (message.type === "ready") {
      this.pid = message.pid;
      this.#capacity = Math.max(1, Math.min(message.capacity, MOST_COMMANDS));
      this.#ready.resolve();
    } else channel?.onMessage(message);
  }

  /** Gives the session one piece at a time, so that an order never waits behind more than that. */
  #feed(number: number, bytes: Buffer): Promise<void> {
    this.#feeding = this.#feeding.then(() => this.#send(KIND.stdin, number, bytes));
    return this.#feeding;
  }

  /** May never resolve if the session dies. */
  async #send(kind: number, number: number, bytes: Buffer): Promise<void> {
    if (this.#failure) return;
    const { stdin } = this.#session;
    const parts = encodeFrame(kind, number, bytes);
    const last = parts.pop();
    stdin.cork();
    for (const part of parts) stdin.write(part);
    const written = new Promise((resolve) => stdin.write(last, resolve));
    stdin.uncork();
    await written;
  }
}
