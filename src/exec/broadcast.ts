import { Readable } from "node:stream";
import { Condition, ignore } from "../base/async.js";
import { explain } from "../base/errors.js";
import { Spool } from "../base/spool.js";
import type { Process } from "../process/seam.js";
import { FileInput, PIECE_BYTES } from "./file-input.js";

/** Input is read at most this far ahead of the slowest reader. */
const AHEAD_BYTES = 1024 * 1024;

/** This much is kept in memory for ranks that have not started. What is older is in the backlog. */
const MEMORY_BYTES = 8 * 1024 * 1024;

export type Input = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array | string>;

export function inputError(cause: unknown): Error {
  return explain("cannot pass on stdin", cause);
}

/** As far as that can be told without reading it. */
export function lengthOf(input: Input | undefined): number {
  if (input instanceof FileInput) return input.size;
  return Array.isArray(input) ? input.reduce((sum, { length }) => sum + length, 0) : 0;
}

interface Piece {
  readonly start: number;
  readonly bytes: Buffer;
}

/** The input that has left memory, for ranks that start late. */
type Backlog = Pick<Spool, "write" | "read" | "close">;

interface Reader {
  readonly process: Process;
  position: number;
}

export interface BroadcastListener {
  /** No rank can get the rest of the input. */
  onError(error: Error): void;
  /** Some ranks cannot, and `lossFor` tells which. The others go on. */
  onLoss(): void;
}

/**
 * Gives every rank all of the input. Ranks that are reading from memory set the pace. A rank that starts late
 * reads from the backlog, and holds nobody up until it has caught up. A rank that cannot get all of the input gets
 * no EOF, or it would take a part for the whole.
 */
export class Broadcast {
  readonly #input: Input;
  readonly #listener: BroadcastListener;
  readonly #backlog: Backlog;
  readonly #grown = new Condition();
  readonly #advanced = new Condition();
  readonly #readers = new Set<Reader>();
  /** The processes that have started, and have not been cut off. */
  readonly #served = new WeakSet<Process>();
  readonly #pieces: Piece[] = [];
  /** The backlog starts with the input and has no gaps, so its offsets are the input's own. */
  #backlogEnd = 0;
  /** Why the backlog is gone. */
  #loss: string | undefined;
  #length = 0;
  #unstarted: number;
  #state: "idle" | "reading" | "ended" | "closed" = "idle";

  constructor(input: Input, ranks: number, listener: BroadcastListener) {
    this.#input = input;
    this.#unstarted = ranks;
    this.#listener = listener;
    this.#backlog =
      input instanceof FileInput && input.canReread
        ? { write: ignore, read: (position) => input.reread(position), close: ignore }
        : new Spool();
  }

  /** Why `process`, or with none given a rank that has yet to start, cannot get all of the input. */
  lossFor(process?: Process): string | undefined {
    return process && this.#served.has(process) ? undefined : this.#loss;
  }

  /** For a rank that will never start. */
  skip(): void {
    this.#unstarted--;
  }

  /** For a rank that has just started. */
  async feed(process: Process): Promise<void> {
    if (this.#loss) return;
    const reader = { process, position: 0 };
    this.#served.add(process);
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
          if (!bytes) return;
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
    this.#backlog.close();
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
        // Any other producer may use its buffer again.
        const bytes = this.#input instanceof FileInput ? (chunk as Buffer) : Buffer.from(chunk as Uint8Array);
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

  #fail(error: Error): void {
    if (this.#closed) return;
    this.close();
    this.#listener.onError(inputError(error));
  }

  #loseBacklog(error: unknown): void {
    this.#loss = inputError(error).message;
    this.#backlog.close();
    for (const reader of this.#readers) {
      if (reader.position >= this.#backlogEnd) continue;
      this.#readers.delete(reader);
      this.#served.delete(reader.process);
    }
    this.#listener.onLoss();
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
    let needed = this.#unstarted > 0 && !this.#loss ? 0 : this.#length;
    for (const { position } of this.#readers) needed = Math.min(needed, position);
    for (let oldest = this.#pieces[0]; oldest; oldest = this.#pieces[0]) {
      const end = oldest.start + oldest.bytes.length;
      if (end > needed) {
        // The backlog can have no gap, so nothing more goes there once a piece has been dropped. By then every reader
        // is reading from memory, and the slowest bounds how much is kept.
        const over = this.#loss !== undefined || oldest.start !== this.#backlogEnd;
        if (over || this.#length - oldest.start <= MEMORY_BYTES || !this.#keep(oldest)) break;
      }
      this.#pieces.shift();
    }
    this.#grown.notify();
  }

  /** Moves a piece to the backlog. Returns false if that is full. */
  #keep({ start, bytes }: Piece): boolean {
    try {
      this.#backlog.write(bytes, start);
      this.#backlogEnd += bytes.length;
      return true;
    } catch (error) {
      this.#loseBacklog(error);
      return false;
    }
  }

  /** Undefined if the reader has been cut off. */
  #read(position: number): Buffer | undefined {
    if (position >= this.#backlogEnd) return this.#readMemory(position);
    try {
      return this.#backlog.read(position, Math.min(PIECE_BYTES, this.#backlogEnd - position));
    } catch (error) {
      return void this.#loseBacklog(error);
    }
  }

  #readMemory(position: number): Buffer {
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
