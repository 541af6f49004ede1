import { Spool } from "./spool.js";

export const BLOCK_BYTES = 32 * 1024;
const MEMORY_BYTES = 32 * 1024 * 1024;

/** The bytes themselves, or their place in the spool. */
export type Block = Buffer | { readonly offset: number; readonly length: number };

/** Holds blocks in memory up to a budget, and beyond that in a spool. The room of a freed block is used again. */
export class BlockStore {
  readonly #spool = new Spool();
  #vacant: number[] = [];
  #spoolBytes = 0;
  #memoryBytes = 0;

  /** `bytes` are at most BLOCK_BYTES long. Throws if they need the spool, and it cannot take them. */
  put(bytes: Buffer): Block {
    if (this.#memoryBytes + bytes.length <= MEMORY_BYTES) return this.putInMemory(bytes);
    const offset = this.#vacant.at(-1) ?? this.#spoolBytes;
    this.#spool.write(bytes, offset);
    if (this.#vacant.pop() === undefined) this.#spoolBytes += BLOCK_BYTES;
    return { offset, length: bytes.length };
  }

  /** Even beyond the budget. */
  putInMemory(bytes: Buffer): Block {
    this.#memoryBytes += bytes.length;
    return bytes;
  }

  read(block: Block): Buffer {
    return Buffer.isBuffer(block) ? block : this.#spool.read(block.offset, block.length);
  }

  free(block: Block): void {
    if (Buffer.isBuffer(block)) this.#memoryBytes -= block.length;
    else if (this.#vacant.push(block.offset) * BLOCK_BYTES === this.#spoolBytes) {
      this.#spool.close();
      this.#vacant = [];
      this.#spoolBytes = 0;
    }
  }

  /** Gives all its room back. No block may be read after this. */
  close(): void {
    this.#spool.close();
  }
}
