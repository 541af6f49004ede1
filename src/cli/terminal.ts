import { closeSync, constants, openSync, readSync } from "node:fs";
import { PassThrough, type Readable } from "node:stream";
import { ReadStream, WriteStream } from "node:tty";
import { atMost, deferred, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { statOf } from "../base/process-stat.js";
import type { Screen } from "../output/screen.js";
import { openWithoutBlocking } from "../output/tty.js";
import type { Prompt } from "../process/seam.js";

const CONTROL = { interrupt: "\x03", end: "\x04", clear: "\x15" };
const CHECK_MS = 250;

/** How long the end of a question waits for a terminal that takes nothing. */
const STALLED_MS = 500;

/** A `secret` answer is not echoed, and a `fresh` one cannot be typed ahead. */
type AnswerKind = "plain" | "secret" | "fresh";

/** Whether this process may read its terminal without being stopped for it. */
export function isForeground(): boolean {
  const { group, foreground } = statOf("self");
  // Job control applies only to the controlling terminal, and there may be none.
  return group === foreground || foreground <= 0;
}

export function hasTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r+"));
    return true;
  } catch {
    return false;
  }
}

/** The controlling terminal, shared between questions and the commands' stdin. */
export class Terminal {
  /** Undefined where there is no terminal. */
  readonly prompt: Prompt | undefined;
  /** The person is typing for the commands, where a status line would be in the way. */
  hasInput = false;
  readonly #screen: Screen;
  #queue: Promise<unknown> = Promise.resolve();
  #asking = false;
  #closed = false;
  #cancel: () => void = ignore;
  #updateReading: () => void = ignore;

  constructor(screen: Screen) {
    this.#screen = screen;
    this.prompt = hasTerminal()
      ? (question, { secret }) => this.#enqueue(question, secret ? "secret" : "plain")
      : undefined;
  }

  get hasHungUp(): boolean {
    return this.prompt !== undefined && !hasTerminal();
  }

  /** stdin, for when it is a terminal: read only in the foreground, and not while a question is open. */
  input(): Readable {
    const input = new PassThrough();
    let reading = false;
    this.#updateReading = () => {
      const wanted = !this.#asking && isForeground();
      if (wanted && !reading) process.stdin.pipe(input);
      if (!wanted && reading) process.stdin.unpipe(input).pause();
      reading = wanted;
    };
    input.once("newListener", () => {
      process.stdin.pause().on("error", (error) => input.destroy(error));
      process.stdin.on("data", () => {
        this.hasInput = true;
        this.#screen.noteTypedLine();
      });
      // `bg` and `fg` send SIGCONT to a stopped job, but `fg` sends a running one nothing.
      process.on("SIGCONT", this.#updateReading);
      setInterval(() => reading || this.#updateReading(), CHECK_MS).unref();
      this.#updateReading();
    });
    return input;
  }

  /** For a question that nobody could expect, so that what was typed before it is no answer to it. */
  askAfresh(question: string): Promise<string> {
    return this.#enqueue(question, "fresh");
  }

  /** Withdraws an open question, and refuses any later one. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#cancel();
    await this.#queue;
  }

  #enqueue(question: string, kind: AnswerKind): Promise<string> {
    const answer = this.#queue.then(() =>
      this.#screen.whileAsking((midLine) => this.#ask(question, kind, midLine)),
    );
    this.#queue = answer.catch(ignore);
    return answer;
  }

  async #ask(question: string, kind: AnswerKind, midLine: boolean): Promise<string> {
    const unanswered = new CodedError("ECANCELED", "a question on the terminal was not answered");
    if (this.#closed) throw unanswered;
    const answer = deferred<string>();
    const cancel = (): void => answer.reject(unanswered);
    this.#cancel = cancel;
    // The question must not overtake output that still waits for the terminal.
    await Promise.race([this.#screen.flushTerminal(), answer.promise]);
    this.#asking = true;
    this.#updateReading();
    const output = openWithoutBlocking("/dev/tty") ?? new WriteStream(openSync("/dev/tty", "w"));
    // Echo goes off before the question shows, or a quick answer would be seen.
    const input = new ReadStream(openSync("/dev/tty", "r")).setRawMode(true).setEncoding("utf8");
    try {
      if (kind === "fresh") discardInput();
      output.on("error", cancel).write(`${midLine ? "\n" : ""}${question}`);
      input.on("error", cancel).on("end", cancel);
      input.on(
        "data",
        lineEditor(answer.resolve, cancel, kind === "secret" ? ignore : (echo) => output.write(echo)),
      );
      return await answer.promise;
    } finally {
      input.setRawMode(false).destroy();
      await atMost(STALLED_MS, new Promise((written) => output.write("\n", written)));
      output.destroy();
      this.#asking = false;
      this.#updateReading();
    }
  }
}

/** Node has no tcflush. In raw mode this takes an unfinished line too. */
function discardInput(): void {
  const fd = openSync("/dev/tty", constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    while (readSync(fd, Buffer.alloc(4096)) > 0);
  } catch {
    // Nothing is left.
  } finally {
    closeSync(fd);
  }
}

function lineEditor(
  accept: (line: string) => void,
  cancel: () => void,
  echo: (text: string) => void,
): (keys: string) => void {
  const line: string[] = [];
  return (keys) => {
    for (const key of keys) {
      if (key === "\r" || key === "\n") return accept(line.join(""));
      if (key === CONTROL.end) return cancel();
      if (key === CONTROL.interrupt) return void process.kill(process.pid, "SIGINT");
      if (key === "\x7f" || key === "\b" || key === CONTROL.clear)
        echo("\b \b".repeat(line.splice(key === CONTROL.clear ? 0 : -1).length));
      else if (key >= " " || key === "\t") echo(line[line.push(key) - 1] as string);
    }
  };
}
