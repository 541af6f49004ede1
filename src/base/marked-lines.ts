import { NEWLINE } from "./lines.js";

const NOTHING: Buffer = Buffer.alloc(0);

/** Takes the lines that start with a prefix out of a stream, wherever they fall and however the stream is cut. */
export class MarkedLines {
  readonly #prefix: Buffer;
  readonly #onData: (chunk: Buffer) => void;
  readonly #onMessage: (words: string[]) => void;
  #held = NOTHING;

  constructor(prefix: string, onData: (chunk: Buffer) => void, onMessage: (words: string[]) => void) {
    this.#prefix = Buffer.from(prefix);
    this.#onData = onData;
    this.#onMessage = onMessage;
  }

  push(chunk: Buffer): void {
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (;;) {
      const start = rest.indexOf(this.#prefix);
      const end = start < 0 ? -1 : rest.indexOf(NEWLINE, start);
      const data = start < 0 ? rest.length - this.#overlap(rest) : start;
      if (data > 0) this.#onData(rest.subarray(0, data));
      if (end < 0) {
        this.#held = data < rest.length ? rest.subarray(data) : NOTHING;
        return;
      }
      this.#onMessage(rest.toString("utf8", start + this.#prefix.length, end).split(" "));
      rest = rest.subarray(end + 1);
    }
  }

  /** What looked like the start of a message was output after all. */
  flush(): void {
    if (this.#held.length > 0 && this.#held.length < this.#prefix.length) this.#onData(this.#held);
    this.#held = NOTHING;
  }

  /** How many of the last bytes could be the start of the prefix, whose first byte occurs in it only once. */
  #overlap(bytes: Buffer): number {
    const tail = bytes.subarray(-this.#prefix.length);
    const at = tail.lastIndexOf(this.#prefix.readUInt8(0));
    return at >= 0 && tail.subarray(at).equals(this.#prefix.subarray(0, tail.length - at))
      ? tail.length - at
      : 0;
  }
}
