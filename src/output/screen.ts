import { fstatSync } from "node:fs";
import { atMost, deferred } from "../base/async.js";
import { encodeBytes } from "../base/bytes.js";
import { type CodedError, explain } from "../base/errors.js";
import type { StreamName } from "../process/seam.js";
import { type Paint, painter } from "./colour.js";
import { Sink } from "./sink.js";
import { isControlling } from "./tty.js";

const ERASE_LINE = "\r\x1b[K";

// For a status on the line above the cursor. Each leaves the cursor where it was in what a person is typing.
const OPEN_ABOVE = "\x1bD\x1b[A\x1b7\x1b[L\x1b8\x1b[B";
const REMOVE_ABOVE = "\x1b[A\x1b7\x1b[M\x1b8";
const drawAbove = (text: string): string => `\x1b7\x1b[A${ERASE_LINE}${text}\x1b8`;

/** stdout and stderr, shared by the commands' output, our own messages, prompts and the status line. */
export class Screen {
  /** The first write that failed. */
  failure: CodedError | undefined;
  onFailure: ((error: CodedError) => void) | undefined;
  readonly paint: Record<StreamName, Paint>;
  /** stdout and stderr go to the same file, pipe or terminal. */
  readonly isShared: boolean;
  readonly #sinks: Record<StreamName, Sink>;
  /** Where the status line is, if it is shown. */
  #status: "here" | "above" | undefined;
  #prompt: { over: Promise<void>; held: (() => void)[] } | undefined;

  constructor() {
    const open = (fd: 1 | 2, name: string): Sink =>
      new Sink(fd, (error) => {
        this.failure ??= explain(`cannot write to ${name}`, error);
        this.onFailure?.(this.failure);
      });
    const stdout = open(1, "stdout");
    const [one, two] = [fstatSync(1), fstatSync(2)];
    const sameFile = one.dev === two.dev && one.ino === two.ino;
    this.isShared = sameFile || (stdout.isTerminal && isControlling(1) && isControlling(2));
    // After 2>&1 there must be one queue, or a write that the pipe took only part of could be interleaved.
    const stderr = this.isShared ? stdout : open(2, "stderr");
    this.#sinks = { stdout, stderr };
    this.paint = { stdout: painter(stdout.isTerminal), stderr: painter(stderr.isTerminal) };
  }

  isTerminal(stream: StreamName): boolean {
    return this.#sinks[stream].isTerminal;
  }

  /** Keeps a shell's prompt off an unfinished last line. */
  endLine(): void {
    for (const stream of ["stdout", "stderr"] as const) {
      const { isTerminal, openLine } = this.#sinks[stream];
      if (isTerminal && openLine !== undefined) void this.write(stream, this, true, () => Buffer.alloc(0));
    }
  }

  /** A person has pressed Enter, and the terminal's echo has moved the cursor to a new line. */
  noteTypedLine(): void {
    for (const sink of Object.values(this.#sinks)) if (sink.isTerminal) sink.openLine = undefined;
    this.#status = undefined;
  }

  /** The terminal has echoed "^C", after which nothing should be glued on. A status line is wiped with it anyway. */
  noteInterrupt(): void {
    const { stderr } = this.#sinks;
    if (stderr.isTerminal && this.#status !== "here") stderr.openLine = "echo";
  }

  /** The width for a status line, or undefined if stderr cannot show one. */
  get statusWidth(): number | undefined {
    const { isTerminal, columns } = this.#sinks.stderr;
    return isTerminal && process.env.TERM !== "dumb" ? columns : undefined;
  }

  /**
   * `writer` is whoever the bytes are from. `render` gets told whether it goes on with its own unfinished line.
   * With `apart`, someone else's unfinished line is ended first. A promise asks the writer to wait.
   */
  write(
    stream: StreamName,
    writer: unknown,
    apart: boolean,
    render: (continuing: boolean) => Buffer,
  ): Promise<void> | undefined {
    if (this.#prompt) {
      this.#prompt.held.push(() => void this.write(stream, writer, apart, render));
      return this.#prompt.over;
    }
    this.clearStatus();
    const sink = this.#sinks[stream];
    if (apart && sink.openLine !== undefined && sink.openLine !== writer)
      sink.write(Buffer.from("\n"), writer);
    sink.write(render(sink.openLine === writer), writer);

    return sink.congestion();
  }

  /** A promise says that a write now would have to wait in memory. */
  congestion(stream: StreamName): Promise<void> | undefined {
    return this.#prompt?.over ?? this.#sinks[stream].congestion();
  }

  /** A line of our own. */
  print(stream: StreamName, line: string): Promise<void> | undefined {
    return this.write(stream, this, true, () => encodeBytes(`${line}\n`));
  }

  /** Draws over the last status, unless that would tear something else. Where a person may be typing, it goes `above`. */
  showStatus(text: string, above: boolean): void {
    const { stdout, stderr } = this.#sinks;
    // What has gone into a pipe may reach this terminal at any time, or a pager may have taken it over.
    const inTheWay = !this.isShared && stdout.isPipe && stdout.written > 0;
    if (this.#prompt || stderr.openLine !== undefined || stderr.isBehind || inTheWay) return;
    stderr.writeAside(
      Buffer.from(above ? (this.#status ? "" : OPEN_ABOVE) + drawAbove(text) : ERASE_LINE + text),
    );
    this.#status = above ? "above" : "here";
  }

  clearStatus(): void {
    if (this.#status)
      this.#sinks.stderr.writeAside(Buffer.from(this.#status === "above" ? REMOVE_ABOVE : ERASE_LINE));
    this.#status = undefined;
  }

  /** Holds everything back while a person is being asked something. */
  async whileAsking<T>(ask: (midLine: boolean) => Promise<T>): Promise<T> {
    this.clearStatus();
    const over = deferred();
    const held: (() => void)[] = [];
    const onTerminal = Object.values(this.#sinks).filter((sink) => sink.isTerminal);
    const midLine = onTerminal.some((sink) => sink.openLine !== undefined);
    for (const sink of onTerminal) sink.openLine = undefined;
    this.#prompt = { over: over.promise, held };
    try {
      return await ask(midLine);
    } finally {
      this.#prompt = undefined;
      for (const write of held) write();
      over.resolve();
    }
  }

  /** Waits for `work` and its output, unless the reader takes nothing for `milliseconds`. */
  async unlessStalled(milliseconds: number, work: Promise<void>): Promise<void> {
    let done = false;
    const written = work
      .then(() => this.flush())
      .finally(() => {
        done = true;
      });
    for (let before = ""; !done; ) {
      const after = `${this.#sinks.stdout.written} ${this.#sinks.stderr.written}`;
      if (after === before) return;
      before = after;
      await this.flushTerminal();
      await atMost(milliseconds, written);
    }
  }

  /** A terminal is always waited for: it may be slow or stopped, but it is where a person reads what happened. */
  async flushTerminal(): Promise<void> {
    for (const sink of Object.values(this.#sinks)) if (sink.isTerminal) await sink.flush();
  }

  /** For a last message, after which the process exits without waiting. */
  prepareForCrash(): void {
    this.#sinks.stderr.writeSynchronously();
  }

  async flush(): Promise<void> {
    this.clearStatus();
    await Promise.all([this.#sinks.stdout.flush(), this.#sinks.stderr.flush()]);
  }
}
