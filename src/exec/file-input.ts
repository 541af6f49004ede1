import { fstatSync, read, readFileSync, readSync, type Stats } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { CodedError } from "../base/errors.js";

/** The most input that is handled at a time. It fills a whole number of SSH packets. */
export const PIECE_BYTES = 256 * 1024;

let digestKey: Buffer | undefined;

/**
 * A regular file as input. It is read once in order, which moves its offset as any reader would. Ranks that start
 * late get its pieces again by position, checked against that first reading, so no copy has to be kept.
 */
export class FileInput implements AsyncIterable<Buffer> {
  readonly #fd: number;
  readonly #onRead: (bytes: number) => void;
  readonly #before: Stats;
  /** Where in the file the input starts. Undefined on a system that does not tell. */
  readonly #start: number | undefined;
  /** By position in the input. */
  readonly #pieces = new Map<number, { length: number; digest: string }>();

  constructor(fd: number, onRead: (bytes: number) => void) {
    this.#fd = fd;
    this.#onRead = onRead;
    this.#before = fstatSync(fd);
    this.#start = offsetOf(fd);
  }

  get size(): number {
    return this.#before.size;
  }

  get canReread(): boolean {
    return this.#start !== undefined;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Buffer> {
    for (let position = 0; ; ) {
      const buffer = Buffer.allocUnsafe(PIECE_BYTES);
      const { bytesRead: length } = await promisify(read)(this.#fd, buffer, 0, PIECE_BYTES, null);
      if (length === 0) return await this.#checkEnd(position);
      const bytes = buffer.subarray(0, length);
      if (this.canReread) this.#pieces.set(position, { length, digest: digestOf(bytes) });
      position += length;
      this.#onRead(length);
      yield bytes;
    }
  }

  /** The piece that starts at `position`. Throws if the file no longer holds it. */
  reread(position: number): Buffer {
    const piece = this.#pieces.get(position);
    if (!piece || this.#start === undefined) throw new Error(`no piece of the input starts at ${position}`);
    const bytes = Buffer.allocUnsafe(piece.length);
    const count = readSync(this.#fd, bytes, 0, piece.length, this.#start + position);
    if (count !== piece.length || digestOf(bytes) !== piece.digest) throw changed();
    this.#onRead(count);
    return bytes;
  }

  /** A file may grow, as a log does. If it shrank or was rewritten, what we read was never its content. */
  async #checkEnd(length: number): Promise<void> {
    const { size, mtimeMs } = fstatSync(this.#fd);
    if (size === this.#before.size && mtimeMs === this.#before.mtimeMs) return;
    const reached = this.#start === undefined ? size : this.#start + length;
    if (Math.min(size, reached) < this.#before.size) throw changed();
    for (const position of this.#pieces.keys()) {
      this.reread(position);
      await nextTurn();
    }
  }
}

function changed(): CodedError {
  return new CodedError("ESTALE", "the file changed during the run");
}

/** GMAC, which tells a change as well as a hash does and is several times as quick. It never leaves the process. */
function digestOf(bytes: Buffer): string {
  // Loaded only here, since a run through a broker needs it for nothing else.
  const crypto: typeof import("node:crypto") = require("node:crypto");
  digestKey ??= crypto.randomBytes(16);
  const mac = crypto.createCipheriv("aes-128-gcm", digestKey, Buffer.alloc(12));
  mac.setAAD(bytes).final();
  return mac.getAuthTag().toString("base64");
}

/** Node has no lseek. */
function offsetOf(fd: number): number | undefined {
  try {
    const offset = /^pos:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1];
    return offset === undefined ? undefined : Number(offset);
  } catch {
    return undefined;
  }
}
