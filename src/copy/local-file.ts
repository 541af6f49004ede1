// Reading the launcher's own files. No descriptor is kept between pieces, so a thousand hosts need no more than one.
import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { encodeBytes, hasStrayBytes } from "../base/bytes.js";
import { CodedError, explain } from "../base/errors.js";
import { Check } from "./agent/check.js";
import { shownPath } from "./paths.js";

const SUM_PIECE = 4 * 1024 * 1024;

/** A file as it was at one moment. */
export interface LocalFile {
  readonly path: string;
  readonly size: number;
  /** It differs after a write to the file, but not after a chmod: our own may reach it, if this machine is a host too. */
  readonly version: string;
}

/** A path for Node's calls, with its bytes as they are. */
export function raw(path: string): string | Buffer {
  return hasStrayBytes(path) ? encodeBytes(path) : path;
}

export function versionOf({ dev, ino, size, mtimeNs }: BigIntStats): string {
  return `${dev} ${ino} ${size} ${mtimeNs}`;
}

/** Names the file in any error of `read`. */
export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw explain(`cannot read ${shownPath(path)}`, error);
  }
}

/** Fills `bytes` from `position`. Throws unless the file is still that version afterwards. */
export function readPiece({ path, version }: LocalFile, position: number, bytes: Buffer): Buffer {
  return reading(path, () => {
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
  });
}

/** Its SHA-256. It lets timers and signals through between pieces. */
export async function sumOfFile(file: LocalFile, signal?: AbortSignal): Promise<string> {
  const [check, buffer] = [new Check("sha"), Buffer.allocUnsafe(Math.min(file.size, SUM_PIECE))];
  for (let position = 0; position < file.size; position += SUM_PIECE) {
    if (position > 0) await nextTurn(undefined, { signal });
    const piece = readPiece(file, position, buffer.subarray(0, file.size - position));
    check.update(piece);
  }
  return check.text();
}

/** What /proc and /sys give as a size says nothing. Their files take no room, and claim at most a page. */
export function isUnsized(size: number, allocated: number | undefined): boolean {
  return allocated === 0 && size <= 65536;
}
