import { atMost, deferred } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import type { StreamName } from "../../process/seam.js";
import { SIGNAL } from "../../process/signals.js";
import type { Session } from "../../session/session.js";
import { type Channel, type ChannelListener, endedWithoutStatus, type Release } from "../executor.js";
import type { Answer, Message } from "../messages.js";
import { Questions } from "../questions.js";
import { Feeder } from "./feeder.js";

/** After a command's end, this much time or output shows that it left something behind that holds the output. */
const LAST_OUTPUT = { milliseconds: 1000, bytes: 4 * 1024 * 1024 };

/** The one command of a wrapper. Flow control for its output is the session's own. */
export class WrapperChannel implements Channel {
  readonly #session: Session;
  readonly #order: (text: string, bytes?: readonly Buffer[]) => void;
  readonly #listener: ChannelListener;
  readonly #feeder: Feeder;
  readonly #questions: Questions;
  readonly #done = deferred();
  /** Output can overtake the message that the command has started. Undefined once that has come. */
  #early: [StreamName, Buffer][] | undefined = [];
  /** What the host's shell printed last. Right before a status, that is its notice of a death by signal. */
  #notice = "";
  /** The signal that the host's shell named for the status that follows. */
  #named: number | undefined;
  /** How much output there has been, and how often it was held back. */
  readonly #output = { bytes: 0, paused: false, pauses: 0, done: false };
  #stage: "open" | "released" | "closed" = "open";

  constructor(
    session: Session,
    order: (text: string, bytes?: readonly Buffer[]) => void,
    listener: ChannelListener,
  ) {
    this.#session = session;
    this.#order = order;
    this.#listener = listener;
    this.#questions = new Questions(order);
    this.#feeder = new Feeder(order);
  }

  write(chunk: Buffer): Promise<void> {
    return this.#feeder.write(chunk);
  }

  endInput(): void {
    this.#feeder.end();
  }

  // The two streams share one SSH window, so reading either would let the other pile up.
  pause(): void {
    this.#output.paused = true;
    this.#output.pauses++;
    this.#session.stdout.pause();
    this.#session.stderr.pause();
  }

  resume(): void {
    this.#output.paused = false;
    this.#session.stdout.resume();
    this.#session.stderr.resume();
  }

  async signal(signal: number): Promise<Answer | undefined> {
    const answer = await this.#questions.signal(signal);
    return answer === "gone" && (await this.#isOutputHeld())
      ? this.#questions.signal(signal, "anyway")
      : answer;
  }

  anyLeft(): Promise<boolean> {
    return this.#questions.anyLeft();
  }

  release(how: Release): void {
    if (this.#stage !== "open") return;
    this.#stage = "released";
    this.#feeder.close();
    this.#order(`release ${how}`);
  }

  drop(): void {
    this.#close(undefined);
    this.#session.close();
  }

  onOutput(stream: StreamName, chunk: Buffer): void {
    this.#output.bytes += chunk.length;
    if (this.#early) this.#early.push([stream, chunk]);
    else if (this.#stage !== "closed") this.#listener.onOutput(stream, chunk);
  }

  onMessage(message: Message): void {
    if (this.#stage === "closed") return;
    switch (message.type) {
      case "started":
        this.#listener.onEvent(message);
        for (const [stream, chunk] of this.#early ?? []) this.#listener.onOutput(stream, chunk);
        this.#early = undefined;
        break;
      case "status": {
        this.#order("exited");
        // ksh93 adds 256 for a signal, which no exit code can reach.
        const killed = message.status > 255 || (message.status > 128 && this.#notice !== "");
        this.#listener.onEvent(
          killed ? { type: "killed", signal: this.#named ?? message.status & 0x7f } : message,
        );
        break;
      }
      case "done":
      case "failed":
        this.#output.done = true;
        this.#done.resolve();
        this.#listener.onEvent(message);
        break;
      case "imp":
        this.#listener.onEvent(message);
        break;
      case "answer":
        this.#questions.answer(message.answer);
        break;
      case "passed":
        if (message.status === 0) this.#feeder.onPassed();
        else if ((message.status & 0x7f) === SIGNAL.PIPE) this.#feeder.close();
        else this.#break("cannot pass on stdin");
        break;
      case "broken":
        this.#break(message.text);
        break;
      case "signal name":
        this.#named = message.signal;
        break;
      case "note":
        this.#notice = message.text;
    }
  }

  /** The status can overtake the last output, so it counts only if the session then came to its own end. */
  onClose(cause: CodedError | undefined): void {
    if (this.#stage === "closed") return;
    const whole = !cause && this.#stage === "released" && this.#output.done;
    this.#close(whole ? "gone" : undefined);
    this.#listener.onClose(whole ? undefined : (cause ?? endedWithoutStatus(this.#notice)));
  }

  /** The wrapper cannot tell output that is still on its way from output that a background child holds open. */
  async #isOutputHeld(): Promise<boolean> {
    const output = this.#output;
    const mostBytes = output.bytes + LAST_OUTPUT.bytes;
    while (!output.done && this.#stage === "open") {
      const pauses = output.paused ? -1 : output.pauses;
      await atMost(LAST_OUTPUT.milliseconds, this.#done.promise);
      if (output.pauses === pauses || output.bytes > mostBytes) break;
    }
    return !output.done && this.#stage === "open";
  }

  #break(what: string): void {
    this.drop();
    this.#listener.onClose(
      new CodedError("EIO", `the host's shell ${what}; is the user out of processes or memory?`),
    );
  }

  #close(answer: Answer | undefined): void {
    this.#stage = "closed";
    this.#feeder.close();
    this.#questions.close(answer);
  }
}
