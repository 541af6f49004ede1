export const NEWLINE = 0x0a;

/** A longer line is passed on in pieces. */
const LONGEST_LINE = 4 * 1024 * 1024;

/** Holds back the unfinished end of a byte stream, so that what it passes on ends at a newline. */
export class LineBuffer {
  #held: Buffer[] = [];
  #length = 0;

  /** Returns the bytes that can go on now. */
  push(chunk: Buffer): Buffer | undefined {
    const whole = chunk.lastIndexOf(NEWLINE) + 1;
    if (whole === 0) {
      this.#hold(chunk);
      return this.#length > LONGEST_LINE ? this.flush() : undefined;
    }
    const lines = chunk.subarray(0, whole);
    const ready = this.#length > 0 ? Buffer.concat([...this.#held.splice(0), lines]) : lines;
    this.#length = 0;
    // A copy, or a few held bytes would keep the whole chunk alive.
    if (whole < chunk.length) this.#hold(Buffer.from(chunk.subarray(whole)));
    return ready;
  }

  flush(): Buffer | undefined {
    const rest = this.#length > 0 ? Buffer.concat(this.#held) : undefined;
    this.#held = [];
    this.#length = 0;
    return rest;
  }

  #hold(bytes: Buffer): void {
    this.#held.push(bytes);
    this.#length += bytes.length;
  }
}
