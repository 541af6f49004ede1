// Reading the launcher's own files. No descriptor is kept between pieces, so a thousand hosts need no more than one.
import { createHash } from "node:crypto";
import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import zlib from "node:zlib";
import { cached } from "../base/async.js";
import { encodeBytes, hasStrayBytes } from "../base/bytes.js";
import { CodedError } from "../base/errors.js";

const SUM_PIECE = 4 * 1024 * 1024;
const RECENT_PIECES = 48;

/** A path for Node's calls, with its bytes as they are. */
export function raw(path: string): string | Buffer {
  return hasStrayBytes(path) ? encodeBytes(path) : path;
}

/** It differs after any write to the file. */
export function versionOf({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return `${ino} ${size} ${mtimeNs} ${ctimeNs}`;
}

/** Fills `bytes` from `position`. Throws unless the file is still that `version` afterwards. */
export function readPiece(path: string, version: string, position: number, bytes: Buffer): Buffer {
  // A FIFO that has been put in its place must not make us wait.
  const fd = openSync(raw(path), constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    let length = 0;
    for (let count = 1; count > 0 && length < bytes.length; length += count)
      count = readSync(fd, bytes, length, bytes.length - length, position + length);
    if (length < bytes.length || versionOf(fstatSync(fd, { bigint: true })) !== version)
      throw new CodedError("EAGAIN", "it changed while it was being read");
    return bytes;
  } finally {
    closeSync(fd);
  }
}

export function sumOfBytes(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** Node has it from 20.15. */
export const crc32 = zlib.crc32 as typeof zlib.crc32 | undefined;

/** Its SHA-256, and `withCrc` a colon and its CRC-32. It lets timers and signals through between pieces. */
export async function sumOfFile(
  path: string,
  stats: BigIntStats,
  withCrc: boolean,
  onBytes?: (count: number) => void,
): Promise<string> {
  const [hash, size, version] = [createHash("sha256"), Number(stats.size), versionOf(stats)];
  const buffer = Buffer.allocUnsafe(Math.min(size, SUM_PIECE));
  let crc = withCrc && crc32 ? 0 : undefined;
  for (let position = 0; position < size; position += SUM_PIECE) {
    if (position > 0) await nextTurn();
    const piece = readPiece(path, version, position, buffer.subarray(0, size - position));
    hash.update(piece);
    if (crc !== undefined) crc = crc32?.(piece, crc);
    onBytes?.(piece.length);
  }
  return hash.digest("hex") + (crc === undefined ? "" : `:${crc}`);
}

/** The pieces that were read last. Hosts mostly keep pace, so most pieces are read once for all of them. */
export class RecentPieces {
  readonly #pieces = new Map<string, Buffer>();

  read(path: string, version: string, position: number, length: number): Buffer {
    const key = `${version} ${position} ${path}`;
    const piece = cached(this.#pieces, key, () =>
      readPiece(path, version, position, Buffer.allocUnsafe(length)),
    );
    if (this.#pieces.size > RECENT_PIECES) this.#pieces.delete(this.#pieces.keys().next().value as string);
    return piece;
  }
}
