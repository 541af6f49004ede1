import { NEWLINE } from "../../base/lines.js";

const END_OF_FILE = 0x04;
const LITERAL_NEXT = 0x16;

/** The keys that edit a line or end the input: Ctrl-D, -O, -R, -U, -V, -W and Delete. */
const SPECIAL = new Set([END_OF_FILE, 0x0f, 0x12, 0x15, LITERAL_NEXT, 0x17, 0x7f]);

/** A terminal drops what does not fit its line buffer, which on some systems holds 1,024 bytes. */
const LONGEST_LINE = 1000;

/** Turns bytes into the keys that make a terminal hand exactly those bytes to its reader. */
export class LiteralTyping {
  /** Bytes that wait in the terminal for the end of their line. */
  #waiting = 0;

  type(bytes: Buffer): Buffer {
    const keys = Buffer.allocUnsafe(3 * bytes.length);
    let length = 0;
    for (const byte of bytes) {
      if (SPECIAL.has(byte)) keys[length++] = LITERAL_NEXT;
      keys[length++] = byte;
      this.#waiting = byte === NEWLINE ? 0 : this.#waiting + 1;
      if (this.#waiting < LONGEST_LINE) continue;
      // In mid-line, Ctrl-D only hands over what has been typed.
      keys[length++] = END_OF_FILE;
      this.#waiting = 0;
    }
    return keys.subarray(0, length);
  }

  /** What hands over an unfinished last line. */
  finish(): Buffer | undefined {
    return this.#waiting > 0 ? Buffer.of(END_OF_FILE) : undefined;
  }
}
