import { deferred } from "../../base/async.js";
import type { CodedError } from "../../base/errors.js";
import { MarkedLines } from "../../base/marked-lines.js";
import { shellQuote } from "../../base/text.js";
import { every } from "../../base/ticker.js";
import type { Command } from "../../process/seam.js";
import type { Session } from "../../session/session.js";
import type { Channel, ChannelListener, Executor } from "../executor.js";
import type { Greeting } from "../greeting.js";
import { MESSAGE_START, type Message, parseMessage } from "../messages.js";
import { WrapperChannel } from "./channel.js";
import OBEY from "./obey.sh";
import { launchFormat } from "./script.js";
import SOURCE from "./wrapper.sh";

/** A shell cannot wait for a second without a fork, so it is the launcher that keeps the session from idling. */
const BEAT_MS = 1000;

type Waiting = Extract<Message, { type: "waiting" }>;

/** The launcher's side of wrapper.sh: a session that is good for one command. */
export class Wrapper implements Executor {
  readonly kind = "sh";
  readonly token: string;
  readonly closed: Promise<CodedError | undefined>;
  readonly #session: Session;
  readonly #ready = deferred<Waiting>();
  #waiting!: Waiting;
  #channel: WrapperChannel | undefined;
  #complaint = "";
  #open = true;

  static async start(greeting: Greeting, signal: AbortSignal, beats: boolean): Promise<Wrapper> {
    const wrapper = new Wrapper(greeting);
    // One compound command, so that the shell reads all of it before it runs any, and nothing after it.
    greeting.session.stdin.write(`{\nfx_obey=${shellQuote(OBEY)}\n${SOURCE}\n}\n`);
    const ifEnded = "the host's shell could not start the wrapper";
    wrapper.#waiting = await greeting.expect(
      wrapper.#ready.promise,
      signal,
      ifEnded,
      () => wrapper.#complaint,
    );
    if (beats) void wrapper.closed.then(every(BEAT_MS, () => wrapper.#order("beat")));
    return wrapper;
  }

  private constructor(greeting: Greeting) {
    this.#session = greeting.session;
    this.token = greeting.token;
    const stderr = new MarkedLines(
      `${MESSAGE_START}${this.token} `,
      (chunk) =>
        this.#channel
          ? this.#channel.onOutput("stderr", chunk)
          : this.#onMessage(parseMessage(String(chunk))),
      (words) => this.#onMessage(parseMessage(words.join(" "))),
    );
    greeting.readers.stderr = (chunk) => stderr.push(chunk);
    greeting.readers.stdout = (chunk) => this.#channel?.onOutput("stdout", chunk);
    this.closed = this.#session.closed.then((cause) => {
      this.#open = false;
      stderr.flush();
      return cause;
    });
  }

  get pid(): number {
    return this.#waiting.pid;
  }

  get capacity(): number {
    return Number(this.#open && !this.#channel);
  }

  launch(command: Command, listener: ChannelListener): Channel {
    const { leader, scope } = this.#waiting;
    const channel = new WrapperChannel(this.#session, (text, bytes) => this.#order(text, bytes), listener);
    this.#channel = channel;
    void this.closed.then((cause) => channel.onClose(cause));
    // The wrapper learns whom to kill before the shell that it watches learns what to run.
    const watch = `leader=${leader} scope=${scope} outlive=${Number(command.outlive === true)}`;
    this.#order(`watch ${watch} imp=${shellQuote(command.imp ?? "")}`);
    this.#order(`script ${launchFormat(this.token, command)}`);
    if (command.noInput) channel.endInput();
    return channel;
  }

  async close(): Promise<void> {
    this.#open = false;
    this.#session.close();
  }

  #order(text: string, bytes: readonly Buffer[] = []): void {
    if (!this.#open || !this.#session.stdin.writable) return;
    const { stdin } = this.#session;
    stdin.cork();
    for (const part of [`${this.token} ${text}\n`, ...bytes]) stdin.write(part);
    stdin.uncork();
  }

  #onMessage(message: Message): void {
    if (this.#channel) this.#channel.onMessage(message);
    else if (message.type === "waiting") this.#ready.resolve(message);
    else if (message.type === "note") this.#complaint = message.text;
    // One of its processes has ended, so it can never run a command.
    else void this.close();
  }
}
