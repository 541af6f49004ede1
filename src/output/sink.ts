import { fstatSync } from "node:fs";
import { Condition } from "../base/async.js";
import { NEWLINE } from "../base/lines.js";
import { writeFully } from "../base/spool.js";

/** Unwritten bytes beyond which writers should wait. */
const CONGESTED_BYTES = 1024 * 1024;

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
    this.#stream?.on("error", (error) => this.#break(error));
    this.isTerminal = this.#stream?.isTTY === true;
  }

  get columns(): number {
    return this.#stream?.columns || 80;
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
      if (!this.#stream) {
        writeFully(this.#fd, bytes);
        return;
      }
      const { length } = bytes;
      this.#unwritten += length;
      this.#stream.write(bytes, (error) => {
        this.#unwritten -= length;
        if (error) this.#break(error);
        if (this.#unwritten === 0) this.#drained.notify();
      });
    } catch (error) {
      this.#break(error as Error);
    }
  }

  congestion(): Promise<void> | undefined {
    return this.#unwritten > CONGESTED_BYTES && !this.#broken ? this.#drained.changed() : undefined;
  }

  async flush(): Promise<void> {
    while (this.#unwritten > 0 && !this.#broken) await this.#drained.changed();
  }

  #break(error: Error): void {
    if (this.#broken) return;
    this.#broken = true;
    this.#drained.notify();
    this.#onError(error);
  }
}
