// The frames that the launcher and the helper exchange. host/frames.py describes them.
import { CodedError } from "../../base/errors.js";

export const KIND = { text: 0, stdin: 1, stdout: 2, stderr: 3 } as const;

/** How much of a command's stdin, and of its output, may be on the way. host/frames.py has the same number. */
export const WINDOW_BYTES = 1024 * 1024;

const MARK = Buffer.of(0x00, 0xff, 0x1e);
const HEADER_BYTES = MARK.length + 9;

/** From this size on, copying a frame's bytes costs more than writing it in three parts. */
const LARGE_BYTES = 32 * 1024;

/** The parts of one frame. */
export function encodeFrame(kind: number, command: number, bytes: Buffer): Buffer[] {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32BE(
    bytes.length,
    header.writeUInt32BE(command, header.writeUInt8(kind, MARK.copy(header))),
  );
  const parts = [header, bytes, MARK];
  return bytes.length < LARGE_BYTES ? [Buffer.concat(parts)] : parts;
}

type FrameListener = (kind: number, command: number, bytes: Buffer) => void;

/** Passes on whole frames, and drops what a background job of the login prints between them. */
export class FrameReader {
  readonly #listener: FrameListener;
  #chunks: Buffer[] = [];
  /** How many more bytes it takes before there is anything to look at. */
  #missing = 0;

  constructor(listener: FrameListener) {
    this.#listener = listener;
  }

  /** Throws EPROTO if something has been printed into the middle of a frame. */
  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#missing -= chunk.length;
    if (this.#missing > 0) return;
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    for (;;) {
      const start = rest.indexOf(MARK);
      rest = rest.subarray(start < 0 ? 1 - MARK.length : start);
      const length = rest.length < HEADER_BYTES ? 0 : rest.readUInt32BE(HEADER_BYTES - 4);
      if (length > WINDOW_BYTES) throw garbled();
      const end = HEADER_BYTES + length;
      this.#missing = end + MARK.length - rest.length;
      if (this.#missing > 0) break;
      if (MARK.compare(rest, end, end + MARK.length) !== 0) throw garbled();
      this.#listener(
        rest.readUInt8(MARK.length),
        rest.readUInt32BE(MARK.length + 1),
        rest.subarray(HEADER_BYTES, end),
      );
      rest = rest.subarray(end + MARK.length);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
  }
}

function garbled(): CodedError {
  return new CodedError(
    "EPROTO",
    "something else writes to the session; does the login start a background job?",
  );
}
