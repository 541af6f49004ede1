import { Readable } from "node:stream";
import { Condition, cached } from "../base/async.js";
import { CodedError, invalid } from "../base/errors.js";
import type { StreamName } from "../process/seam.js";

const MOST_COLLECTED_BYTES = 1024 ** 3;

export interface OutputChunk {
  rank: number;
  host: string;
  stream: StreamName;
  data: Buffer;
}

/** Keeps a run's output for its result, until someone asks to stream it instead. */
export class Collector {
  readonly #kept = new Map<string, OutputChunk[]>();
  readonly #wanted = new Condition();
  #bytes = 0;
  #queue: Readable | undefined;
  #ended = false;

  /** A promise says that the reader is behind. */
  add(chunk: OutputChunk): Promise<void> | undefined {
    if (this.#queue)
      return this.#queue.destroyed || this.#queue.push(chunk) ? undefined : this.#wanted.changed();
    this.#bytes += chunk.data.length;
    if (this.#bytes > MOST_COLLECTED_BYTES)
      throw new CodedError("ENOBUFS", "more than 1 GiB of output; iterate over the run to stream it");
    cached(this.#kept, `${chunk.rank} ${chunk.stream}`, () => []).push(chunk);
    return undefined;
  }

  end(): void {
    this.#ended = true;
    this.#queue?.push(null);
  }

  bytesOf(rank: number, stream: StreamName): Buffer {
    return Buffer.concat(this.#kept.get(`${rank} ${stream}`)?.map(({ data }) => data) ?? []);
  }

  stream(): Readable {
    if (this.#queue) throw invalid("a run's output can be iterated over only once");
    this.#queue = new Readable({ objectMode: true, read: () => this.#wanted.notify() });
    this.#queue.once("close", () => this.#wanted.notify());
    for (const chunks of this.#kept.values()) for (const chunk of chunks) this.#queue.push(chunk);
    this.#kept.clear();
    if (this.#ended) this.#queue.push(null);
    return this.#queue;
  }
}
