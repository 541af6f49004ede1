import { Readable } from "node:stream";
import { Condition } from "../base/async.js";
import { explain } from "../base/errors.js";
import { Spool } from "../base/spool.js";
import type { Process } from "../process/seam.js";

/** Input is read at most this far ahead of the slowest reader. */
const AHEAD_BYTES = 1024 * 1024;

/** This much is kept in memory for ranks that have not started. What is older goes to the spool. */
const MEMORY_BYTES = 8 * 1024 * 1024;
const PIECE_BYTES = 128 * 1024;

export type Input = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

interface Piece {
  readonly start: number;
  readonly bytes: Buffer;
}

/**
 * Gives every rank all of the input. Ranks that are reading from memory set the pace. A rank that starts late
 * reads from the spool, and holds nobody up until it has caught up.
 */
export class Broadcast {
  readonly #input: Input;
  readonly #onError: (error: Error) => void;
  readonly #spool = new Spool();
  readonly #grown = new Condition();
  readonly #advanced = new Condition();
  /** How far each running rank has read. */
  readonly #readers = new Set<{ position: number }>();
  readonly #pieces: Piece[] = [];
  /** The end of the spool. It starts with the input and has no gaps, so its offsets are the input's own. */
  #spooled = 0;
  #length = 0;
  #unstarted: number;
  #state: "idle" | "reading" | "ended" | "closed" = "idle";

  constructor(input: Input, ranks: number, onError: (error: Error) => void) {
    this.#input = input;
    this.#unstarted = ranks;
    this.#onError = onError;
  }

  /** For a rank that will never start. */
  skip(): void {
    this.#unstarted--;
  }

  /** For a rank that has just started. */
  async feed(process: Process): Promise<void> {
    const reader = { position: 0 };
    this.#unstarted--;
    this.#readers.add(reader);
    const leave = (): void => {
      this.#readers.delete(reader);
      this.#advanced.notify();
      this.#grown.notify();
    };
    void process.outcome.then(leave);
    if (this.#state === "idle") void this.#fill();
    this.#advanced.notify();
    try {
      while (this.#readers.has(reader) && this.#state !== "closed") {
        if (reader.position < this.#length) {
          const bytes = this.#read(reader.position);
          await process.write(bytes);
          reader.position += bytes.length;
          this.#advanced.notify();
        } else if (this.#state === "ended") return process.endInput();
        else await this.#grown.changed();
      }
    } catch (error) {
      this.#fail(error as Error);
    } finally {
      this.#readers.delete(reader);
    }
  }

  close(): void {
    this.#state = "closed";
    this.#spool.close();
    // A read that is under way would keep the process alive.
    if (this.#input instanceof Readable) this.#input.destroy();
    this.#advanced.notify();
    this.#grown.notify();
  }

  get #closed(): boolean {
    return this.#state === "closed";
  }

  get #memoryStart(): number {
    return this.#pieces[0]?.start ?? this.#length;
  }

  async #fill(): Promise<void> {
    this.#state = "reading";
    try {
      for await (const chunk of this.#input) {
        // A copy, since the producer may use its buffer again.
        const bytes = Buffer.from(chunk as Uint8Array);
        for (let at = 0; at < bytes.length && !this.#closed; at += PIECE_BYTES) {
          this.#append(bytes.subarray(at, at + PIECE_BYTES));
          while (!this.#closed && !this.#wantsMore()) await this.#advanced.changed();
        }
        if (this.#closed) return;
      }
      if (!this.#closed) this.#state = "ended";
      this.#grown.notify();
    } catch (error) {
      this.#fail(error as Error);
    }
  }

  /** The commands get no EOF: they would take a part of the input for the whole. */
  #fail(error: Error): void {
    if (this.#closed) return;
    this.close();
    this.#onError(explain("cannot pass on stdin", error));
  }

  #wantsMore(): boolean {
    let paced = false;
    for (const { position } of this.#readers) {
      if (position < this.#memoryStart) continue;
      if (this.#length - position >= AHEAD_BYTES) return false;
      paced = true;
    }
    return paced;
  }

  #append(bytes: Buffer): void {
    this.#pieces.push({ start: this.#length, bytes });
    this.#length += bytes.length;
    let needed = this.#unstarted > 0 ? 0 : this.#length;
    for (const { position } of this.#readers) needed = Math.min(needed, position);
    for (let oldest = this.#pieces[0]; oldest; oldest = this.#pieces[0]) {
      const end = oldest.start + oldest.bytes.length;
      if (end > needed) {
        // Once a piece has been dropped the spool is over: every reader is in memory, and sets the pace.
        if (this.#length - oldest.start <= MEMORY_BYTES || oldest.start !== this.#spooled) break;
        this.#spool.append(oldest.bytes);
        this.#spooled = end;
      }
      this.#pieces.shift();
    }
    this.#grown.notify();
  }

  #read(position: number): Buffer {
    if (position < this.#spooled)
      return this.#spool.read(position, Math.min(PIECE_BYTES, this.#spooled - position));
    let low = 0;
    for (let high = this.#pieces.length - 1; low < high; ) {
      const middle = (low + high + 1) >>> 1;
      if ((this.#pieces[middle] as Piece).start <= position) low = middle;
      else high = middle - 1;
    }
    const { start, bytes } = this.#pieces[low] as Piece;
    return bytes.subarray(position - start);
  }
}
