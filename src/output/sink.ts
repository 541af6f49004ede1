import { fstatSync } from "node:fs";
import { Condition } from "../base/async.js";
import { NEWLINE } from "../base/lines.js";
import { writeFully } from "../base/spool.js";
import { reopenTerminal } from "./tty.js";

/** Unwritten bytes beyond which writers should wait. */
const CONGESTED_BYTES = 1024 * 1024;

/** Less for a terminal, where a person who has pressed Ctrl-C has to watch them all go by. */
const CONGESTED_TERMINAL_BYTES = 64 * 1024;

/** stdout or stderr. It knows whether its last line is finished, and whose that line is. */
export class Sink {
  /** Who wrote the unfinished line. Undefined at the start of a line. */
  openLine: unknown;
  readonly isTerminal: boolean;
  readonly isPipe: boolean;
  /** Bytes that have been handed over so far. It stands still while the reader is stalled. */
  written = 0;
  /** Undefined for a file: Node's stream for one does not notice a write that a full disk cut short. */
  readonly #stream: NodeJS.WriteStream | undefined;
  /** Where writes go: `#stream`, or for a terminal one that does not block. */
  #target: NodeJS.WriteStream | undefined;
  readonly #fd: number;
  readonly #onError: (error: Error) => void;
  readonly #drained = new Condition();
  #unwritten = 0;
  #broken = false;

  constructor(fd: 1 | 2, onError: (error: Error) => void) {
    this.#fd = fd;
    this.#onError = onError;
    const stats = fstatSync(fd);
    this.isPipe = stats.isFIFO() || stats.isSocket();
    this.#stream = stats.isFile() ? undefined : process[fd === 1 ? "stdout" : "stderr"];
    this.isTerminal = this.#stream?.isTTY === true;
    this.#target = (this.isTerminal && reopenTerminal(fd)) || this.#stream;
    for (const stream of new Set([this.#stream, this.#target]))
      stream?.on("error", (error) => this.#break(error));
  }

  get columns(): number {
    return this.#stream?.columns || 80;
  }

  get isBehind(): boolean {
    return this.#unwritten > 0 && !this.#broken;
  }

  write(bytes: Buffer, writer: unknown): void {
    if (bytes.length > 0) this.openLine = bytes[bytes.length - 1] === NEWLINE ? undefined : writer;
    this.writeAside(bytes);
  }

  /** For what leaves the cursor's line as it was. */
  writeAside(bytes: Buffer): void {
    if (this.#broken) return;
    this.written += bytes.length;
    try {
      if (!this.#target) {
        writeFully(this.#fd, bytes);
        return;
      }
      const { length } = bytes;
      this.#unwritten += length;
      this.#target.write(bytes, (error) => {
        this.#unwritten -= length;
        if (error) this.#break(error);
        if (this.#unwritten === 0) this.#drained.notify();
      });
    } catch (error) {
      this.#break(error as Error);
    }
  }

  congestion(): Promise<void> | undefined {
    const most = this.isTerminal ? CONGESTED_TERMINAL_BYTES : CONGESTED_BYTES;
    return this.#unwritten > most && !this.#broken ? this.#drained.changed() : undefined;
  }

  async flush(): Promise<void> {
    while (this.isBehind) await this.#drained.changed();
  }

  /** Later writes to a terminal are done when they return, and overtake those that wait. */
  writeSynchronously(): void {
    this.#target = this.#stream;
  }

  #break(error: Error): void {
    if (this.#broken) return;
    this.#broken = true;
    this.#drained.notify();
    this.#onError(error);
  }
}
