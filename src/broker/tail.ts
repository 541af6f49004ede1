import type { StreamName } from "../process/seam.js";

const TAIL_BYTES = 64 * 1024;

/** The last output of a process that nobody is watching. */
export class Tail {
  #chunks: [StreamName, Buffer][] = [];
  #length = 0;

  push(stream: StreamName, chunk: Buffer): void {
    // A copy, so that a slice does not keep a larger buffer alive.
    const kept = Buffer.from(chunk.subarray(-TAIL_BYTES));
    this.#chunks.push([stream, kept]);
    this.#length += kept.length;
    while (this.#length > TAIL_BYTES) {
      const oldest = this.#chunks[0] as [StreamName, Buffer];
      const cut = Math.min(this.#length - TAIL_BYTES, oldest[1].length);
      oldest[1] = oldest[1].subarray(cut);
      if (oldest[1].length === 0) this.#chunks.shift();
      this.#length -= cut;
    }
  }

  take(): [StreamName, Buffer][] {
    this.#length = 0;
    return this.#chunks.splice(0);
  }
}
