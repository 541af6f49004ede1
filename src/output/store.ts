import { createHash } from "node:crypto";
import { cached } from "../base/async.js";
import { BLOCK_BYTES, type Block, BlockStore } from "../base/blocks.js";
import type { StreamName } from "../process/seam.js";

/** A stream's content up to some block. Streams that are equal so far share the same object. */
export interface Content {
  readonly before: Content | undefined;
  /** Of the whole content. */
  readonly length: number;
  /** The last block, and its hash. */
  readonly block: Block;
  readonly hash: string;
  /** How many streams have come through here, and have not been released. */
  users: number;
  /** What has been seen to follow, by the hash of the next block. */
  next?: Map<string, Content>;
}

/** A stream that is still running. What is pending is too short for a block. */
interface Recording {
  content: Content;
  pending: Buffer[];
  pendingBytes: number;
}

/** Keeps whole outputs. Memory follows what is distinct, up to a limit beyond which it goes to a spool. */
export class OutputStore {
  readonly #empty: Content = { before: undefined, length: 0, block: Buffer.alloc(0), hash: "", users: 0 };
  readonly #recordings = new Map<string, Recording>();
  readonly #blocks = new BlockStore();

  append(rank: number, stream: StreamName, chunk: Buffer): void {
    const recording = cached(this.#recordings, `${rank} ${stream}`, () => ({
      content: this.#empty,
      pending: [],
      pendingBytes: 0,
    }));
    let rest = chunk;
    while (recording.pendingBytes + rest.length >= BLOCK_BYTES) {
      const missing = BLOCK_BYTES - recording.pendingBytes;
      recording.pending.push(rest.subarray(0, missing));
      recording.pendingBytes = BLOCK_BYTES;
      this.#seal(recording, (bytes) => this.#blocks.put(bytes));
      rest = rest.subarray(missing);
    }
    if (rest.length > 0) recording.pending.push(Buffer.from(rest));
    recording.pendingBytes += rest.length;
  }

  /** Ends a recording. Equal outputs give the very same object. A full disk does not make it fail. */
  take(rank: number, stream: StreamName): Content {
    const recording = this.#recordings.get(`${rank} ${stream}`);
    this.#recordings.delete(`${rank} ${stream}`);
    if (recording?.pendingBytes) this.#seal(recording, (bytes) => this.#putAnywhere(bytes));
    return recording?.content ?? this.#empty;
  }

  *read(content: Content): IterableIterator<Buffer> {
    const chain: Content[] = [];
    for (let link = content; link.before; link = link.before) chain.push(link);
    for (const { block } of chain.reverse()) yield this.#blocks.read(block);
  }

  /** Frees what `take` gave, as far as no other stream shares it. */
  release(content: Content): void {
    for (let link = content; link.before; link = link.before) {
      if (--link.users > 0) continue;
      link.before.next?.delete(link.hash);
      this.#blocks.free(link.block);
    }
  }

  close(): void {
    this.#blocks.close();
  }

  #seal(recording: Recording, put: (bytes: Buffer) => Block): void {
    const { content: before, pending, pendingBytes } = recording;
    const hasher = createHash("sha256");
    for (const part of pending) hasher.update(part);
    const hash = hasher.digest("base64");
    before.next ??= new Map();
    recording.content = cached(before.next, hash, () => ({
      before,
      length: before.length + pendingBytes,
      block: put(Buffer.concat(pending)),
      hash,
      users: 0,
    }));
    recording.content.users++;
    recording.pending = [];
    recording.pendingBytes = 0;
  }

  #putAnywhere(bytes: Buffer): Block {
    try {
      return this.#blocks.put(bytes);
    } catch {
      return this.#blocks.putInMemory(bytes);
    }
  }
}
