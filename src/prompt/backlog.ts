import { Spool } from "../base/spool.js";
import type { StreamName } from "../process/seam.js";

/** What a host prints while none of its lines runs. It waits on disk, since nothing limits it. */
export class Backlog {
  readonly #spool = new Spool();
  #pieces: { stream: StreamName; length: number }[] = [];
  #length = 0;

  add(stream: StreamName, chunk: Buffer): void {
    this.#spool.write(chunk, this.#length);
    this.#pieces.push({ stream, length: chunk.length });
    this.#length += chunk.length;
  }

  drain(take: (stream: StreamName, chunk: Buffer) => void): void {
    let offset = 0;
    for (const { stream, length } of this.#pieces) {
      take(stream, this.#spool.read(offset, length));
      offset += length;
    }
    this.#spool.close();
    this.#pieces = [];
    this.#length = 0;
  }
}
