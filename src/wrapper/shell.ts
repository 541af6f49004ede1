import { randomBytes } from "node:crypto";
import { deferred, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { printable } from "../base/text.js";
import type { StreamName } from "../process/seam.js";
import { MessageFilter } from "./messages.js";
import type { Session } from "./session.js";
import { bootstrapArgv, MESSAGE_START, supervisorLine } from "./supervisor.js";

/** How much of what a login prints is kept, for errors and `-v`. */
const GREETING_BYTES = 2048;

/** The session ended, or ran out of time, before a shell announced itself. */
export class NoShell extends CodedError {
  /** What was printed instead. */
  readonly said: string;

  constructor(code: string, cause: string, said: string) {
    super(code, said ? `${cause}; the host said: ${said}` : cause);
    this.said = said;
  }
}

export interface ShellListener {
  onOutput(stream: StreamName, chunk: Buffer): void;
  onMessage(words: string[]): void;
}

/** `urgent` marks a shell that is needed to end a command, and so must not wait behind other commands. */
export type OpenShell = (signal: AbortSignal, urgent: boolean) => Promise<Shell>;

export interface ShellOptions {
  /** Starts the given program. */
  start(argv: string[]): Promise<Session>;
  signal: AbortSignal;

  /** Shells with the same origin are surely on the same machine. */
  origin?: object;
  /** How long a command may take from being sent to having started. */
  launchLimitMs?: number;
  onGreeting?(text: string): void;
}

/** A /bin/sh that has announced itself and waits for its first line. Until then nothing has been sent to it. */
export class Shell {
  readonly token: string;
  readonly origin: object;
  readonly launchLimitMs: number | undefined;
  /** Resolves after the last output, with the cause if it did not end by itself. */
  readonly closed: Promise<CodedError | undefined>;
  readonly stdoutEnded: Promise<void>;
  listener: ShellListener = { onOutput: ignore, onMessage: ignore };
  readonly #session: Session;

  readonly #greetings = { stdout: "", stderr: "" };
  readonly #announced = { stdout: false, stderr: false };
  readonly #ready = deferred();
  #releaseWriter: () => void = ignore;
  #writable = true;
  #supervising = false;

  static async open(options: ShellOptions): Promise<Shell> {
    const { start, signal, onGreeting } = options;
    const token = `fx-${randomBytes(10).toString("hex")}`;
    const shell = new Shell(await start(bootstrapArgv(token)), token, options);
    const abort = (): void => shell.close();
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort, { once: true });
    const ended = await Promise.race([shell.#ready.promise, shell.closed.then((cause) => ({ cause }))]);
    signal.removeEventListener("abort", abort);

    const said = printable(`${shell.#greetings.stdout} ${shell.#greetings.stderr}`);
    if (!ended && !signal.aborted) {
      if (said) onGreeting?.(said);
      return shell;
    }
    const cause = signal.aborted ? (signal.reason as CodedError) : ended?.cause;
    const message = cause?.message ?? "the login gave no shell (is it nologin, or a forced command?)";
    throw new NoShell(cause?.code ?? "EPROTO", message, said);
  }

  private constructor(session: Session, token: string, { origin = {}, launchLimitMs }: ShellOptions) {
    this.launchLimitMs = launchLimitMs;
    this.#session = session;
    this.origin = origin;
    this.token = token;

    const filter = new MessageFilter(
      `${MESSAGE_START}${token} `,
      (chunk) => this.listener.onOutput("stderr", chunk),
      (words) => this.listener.onMessage(words),
    );
    this.#read("stdout", (chunk) => this.listener.onOutput("stdout", chunk));
    this.#read("stderr", (chunk) => filter.push(chunk));
    this.stdoutEnded = new Promise((resolve) => session.stdout.once("end", resolve));
    this.closed = session.closed.then((cause) => {
      filter.flush();
      this.#stopWriting();
      return cause;
    });
  }

  /** Starts the supervisor, which may be done long before there is a command for it. */
  supervise(): void {
    if (!this.#supervising) void this.write(supervisorLine(this.token, this.#session.showsEnd === true));
    this.#supervising = true;
  }

  /** Resolves when the bytes have been taken, or never will be. One caller at a time may wait for that. */
  write(bytes: Buffer | string): Promise<void> {
    if (!this.#writable) return Promise.resolve();
    return new Promise((resolve) => {
      // ssh2 never calls back for a write that is blocked when its channel dies.
      this.#releaseWriter = resolve;
      this.#session.stdin.write(bytes, () => resolve());
    });
  }

  endInput(): void {
    if (this.#writable) this.#session.stdin.end();
    this.#stopWriting();
  }

  // The two streams share one SSH window, so reading either would let the other pile up.
  pause(): void {
    this.#session.stdout.pause();
    this.#session.stderr.pause();
  }

  resume(): void {
    this.#session.stdout.resume();
    this.#session.stderr.resume();
  }

  close(): void {
    this.#stopWriting();
    this.#session.close();
  }

  #stopWriting(): void {
    this.#writable = false;
    this.#releaseWriter();
  }

  /** Passes on what follows the announcement. What precedes it was printed by the login. */
  #read(stream: StreamName, deliver: (chunk: Buffer) => void): void {
    const announcement = `${this.token}.\n`;
    let seen = Buffer.alloc(0);
    this.#session[stream].on("data", (chunk: Buffer) => {
      if (this.#announced[stream]) return deliver(chunk);
      seen = Buffer.concat([seen.subarray(-GREETING_BYTES), chunk]);
      const at = seen.indexOf(announcement);
      this.#greetings[stream] = seen
        .subarray(0, at < 0 ? undefined : at)
        .subarray(-GREETING_BYTES)
        .toString();
      // Whatever came along with the announcement is still the login's: no command has been sent.
      this.#announced[stream] = at >= 0;
      if (this.#announced.stdout && this.#announced.stderr) this.#ready.resolve();
    });
  }
}
