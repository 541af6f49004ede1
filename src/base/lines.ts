import { BLOCK_BYTES, type Block, BlockStore } from "./blocks.js";

export const NEWLINE = 0x0a;

/** A longer line is passed on in pieces. */
const LONGEST_LINE = 4 * 1024 * 1024;

/** One for the whole process, so that its memory does not grow with the number of ranks. */
const store = new BlockStore();

/**
 * Holds back the unfinished end of a byte stream, so that what it passes on ends at a newline. Its owner must end
 * with `flush` or `discard`, which give its room back.
 */
export class LineBuffer {
  #blocks: Block[] = [];
  /** What follows the blocks, and is too short to make another. */
  #tail: Buffer[] = [];
  #length = 0;

  /** How many bytes are held back. */
  get length(): number {
    return this.#length;
  }

  /** Returns the bytes that can go on now. */
  push(chunk: Buffer): Buffer | undefined {
    const whole = chunk.lastIndexOf(NEWLINE) + 1;
    if (whole === 0) {
      if (this.#length + chunk.length > LONGEST_LINE) return this.#takeWith(chunk);
      this.#hold(chunk);
      // With no room to keep the line whole, it goes on in pieces.
      return this.#storeTail() ? undefined : this.flush();
    }
    const ready = this.#takeWith(chunk.subarray(0, whole));
    if (whole < chunk.length) this.#hold(chunk.subarray(whole));
    return ready;
  }

  flush(): Buffer | undefined {
    return this.#length > 0 ? this.#takeWith(Buffer.alloc(0)) : undefined;
  }

  discard(): void {
    for (const block of this.#blocks) store.free(block);
    this.#blocks = [];
    this.#tail = [];
    this.#length = 0;
  }

  #takeWith(last: Buffer): Buffer {
    if (this.#length === 0) return last;
    const bytes = Buffer.concat([...this.#blocks.map((block) => store.read(block)), ...this.#tail, last]);
    this.discard();
    return bytes;
  }

  #hold(bytes: Buffer): void {
    // A copy, or a few held bytes would keep the whole chunk alive.
    this.#tail.push(Buffer.from(bytes));
    this.#length += bytes.length;
  }

  /** Returns false if the store is full. */
  #storeTail(): boolean {
    if (this.#length < (this.#blocks.length + 1) * BLOCK_BYTES) return true;
    let rest = Buffer.concat(this.#tail);
    try {
      for (; rest.length >= BLOCK_BYTES; rest = rest.subarray(BLOCK_BYTES))
        this.#blocks.push(store.put(Buffer.from(rest.subarray(0, BLOCK_BYTES))));
      return true;
    } catch {
      return false;
    } finally {
      this.#tail = [Buffer.from(rest)];
    }
  }
}
