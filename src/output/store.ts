import { createHash } from "node:crypto";
import { cached } from "../base/async.js";
import { Spool } from "../base/spool.js";
import type { StreamName } from "../process/seam.js";

/** Each running rank holds up to one unfinished block for each stream. */
const BLOCK_BYTES = 32 * 1024;
const MEMORY_BYTES = 32 * 1024 * 1024;

/** A stream's content up to some block. Streams that are equal so far share the same object. */
export interface Content {
  readonly before: Content | undefined;
  /** Of the whole content. */
  readonly length: number;
  /** The last block, or its offset in the spool. */
  readonly block: Buffer | number;
  /** What has been seen to follow, by the hash of the next block. */
  next?: Map<string, Content>;
}

interface Recording {
  content: Content;
  pending: Buffer[];
  pendingBytes: number;
}

/** Keeps whole outputs. Memory follows what is distinct, up to a limit beyond which it goes to a spool. */
export class OutputStore {
  readonly #empty: Content = { before: undefined, length: 0, block: Buffer.alloc(0) };
  readonly #recordings = new Map<string, Recording>();
  readonly #spool = new Spool();
  #inMemory = 0;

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
      this.#seal(recording);
      rest = rest.subarray(missing);
    }
    if (rest.length > 0) recording.pending.push(Buffer.from(rest));
    recording.pendingBytes += rest.length;
  }

  /** Ends a recording. Equal outputs give the very same object. */
  take(rank: number, stream: StreamName): Content {
    const recording = this.#recordings.get(`${rank} ${stream}`);
    this.#recordings.delete(`${rank} ${stream}`);
    if (recording?.pendingBytes) this.#seal(recording);
    return recording?.content ?? this.#empty;
  }

  *read(content: Content): IterableIterator<Buffer> {
    const chain: Content[] = [];
    for (let link = content; link.before; link = link.before) chain.push(link);
    for (const { block, length, before } of chain.reverse()) {
      yield typeof block === "number" ? this.#spool.read(block, length - (before?.length ?? 0)) : block;
    }
  }

  #seal(recording: Recording): void {
    const { content: before, pending } = recording;
    const hash = createHash("sha256");
    for (const part of pending) hash.update(part);
    before.next ??= new Map();
    recording.content = cached(before.next, hash.digest("base64"), () => {
      const bytes = Buffer.concat(pending);
      this.#inMemory += bytes.length;
      return {
        before,
        length: before.length + bytes.length,
        block: this.#inMemory > MEMORY_BYTES ? this.#spool.append(bytes) : bytes,
      };
    });
    recording.pending = [];
    recording.pendingBytes = 0;
  }
}
