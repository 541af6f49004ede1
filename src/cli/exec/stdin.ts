import { createReadStream, fstatSync, statSync } from "node:fs";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { isatty } from "node:tty";
import { ignore } from "../../base/async.js";
import { codeOf } from "../../base/errors.js";
import type { Input } from "../../exec/broadcast.js";
import { FileInput } from "../../exec/file-input.js";
import { endsProcesses, signalName } from "../../process/signals.js";
import { noteTraffic } from "../garbage.js";
import type { Logger } from "../logger.js";
import type { Terminal } from "../terminal.js";
import type { Keyboard } from "./keyboard.js";

/** A signal to our process group can kill the producer this long before we hear of it. */
const SIGNAL_LAG_MS = 5;

/** A producer that still holds the pipe open this long after a signal has survived it. */
const SURVIVAL_MS = 2000;

/** A read that takes this long shows that the pipe is empty and open. */
const BLOCKED_MS = 50;
const WARNING_MS = 2000;

/**
 * Our stdin, as the commands' input. It ends only where the user meant it to: a command that saw the end of a
 * producer killed by Ctrl-C would take half of its input for the whole.
 */
export class Stdin {
  readonly #terminal: Terminal;
  readonly #logger: Logger;
  /** The last signal that may have killed the producer. */
  #doubt: { signal: number } | undefined;
  /** The read from the pipe that is under way. */
  #read: Promise<unknown> | undefined;
  #closed = false;

  constructor(terminal: Terminal, logger: Logger) {
    this.#terminal = terminal;
    this.#logger = logger;
  }

  /** Undefined for /dev/null. Nothing is read until a command has started. */
  open(ranks: number, keyboard?: Keyboard): Input | undefined {
    if (keyboard) return keyboard.filter(this.#fromTerminal());
    const stats = fstatSync(0);
    if (stats.isCharacterDevice() && stats.rdev === statSync("/dev/null").rdev) return undefined;
    // Files in /proc claim to be empty, and differ from one reading to the next.
    if (stats.isFile() && stats.size > 0) return new FileInput(0, (bytes) => noteTraffic(bytes * ranks));
    if (stats.isFIFO() || stats.isSocket()) return metered(this.#fromPipe(), ranks);
    return metered(isatty(0) ? this.#fromTerminal() : fromDevice(), ranks);
  }

  onSignal(signal: number): void {
    if (endsProcesses(signal)) void this.#doubtUntilSurvival(signal);
  }

  /** For when the run is over. */
  close(): void {
    this.#closed = true;
  }

  async *#fromPipe(): AsyncIterable<Buffer> {
    const chunks: AsyncIterator<Buffer> = process.stdin[Symbol.asyncIterator]();
    for (;;) {
      const read = chunks.next();
      this.#read = read;
      const { done, value } = await read;
      this.#read = undefined;
      if (done) break;
      yield value;
    }
    await settle(SIGNAL_LAG_MS);
    if (this.#doubt)
      await this.#withholdEnd(`stdin ended after ${signalName(this.#doubt.signal)} and may be incomplete`);
  }

  async *#fromTerminal(): AsyncIterable<Buffer> {
    try {
      yield* this.#terminal.input();
      // A hang-up reads like Ctrl-D, but a moment later the terminal answers no more requests.
      await settle(SIGNAL_LAG_MS);
      if (isatty(0)) return;
    } catch (error) {
      if (codeOf(error) !== "EIO") throw error;
    }
    await this.#withholdEnd("the terminal has hung up");
  }

  async #doubtUntilSurvival(signal: number): Promise<void> {
    const doubt = { signal };
    this.#doubt = doubt;
    await sleep(SURVIVAL_MS, undefined, { ref: false });
    while (this.#doubt === doubt && !this.#closed) {
      const read = this.#read;
      await settle(BLOCKED_MS);
      if (read && read === this.#read && this.#doubt === doubt) this.#doubt = undefined;
    }
  }

  async #withholdEnd(reason: string): Promise<never> {
    await sleep(WARNING_MS, undefined, { ref: false });
    if (!this.#closed) {
      this.#logger.warn(
        `${reason}, so the commands get no EOF; if they wait for one, press Ctrl-C twice or run kill -KILL ${process.pid}`,
      );
    }
    return new Promise(ignore);
  }
}

/** Waits, and then lets the event loop deliver what has come meanwhile, since it runs timers first. */
async function settle(milliseconds: number): Promise<void> {
  await sleep(milliseconds);
  await nextTurn();
}

/** Not `process.stdin`, which is empty for what Node does not know, such as a disk or a directory. */
async function* fromDevice(): AsyncIterable<Buffer> {
  yield* createReadStream("", { fd: 0, autoClose: false, highWaterMark: 256 * 1024 });
}

async function* metered(chunks: AsyncIterable<Buffer>, copies: number): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    noteTraffic(chunk.length * copies);
    yield chunk;
  }
}
