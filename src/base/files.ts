import { closeSync, fstatSync, openSync, readSync, type Stats } from "node:fs";
import { CodedError, explain } from "./errors.js";
import { MAX_TEXT_BYTES } from "./text.js";

const FIRST_BYTES = 64 * 1024;

const identities = new Set<string>();

/** Whether this process has taken its hosts or its script from that file, under whatever name. */
export function wasRead({ dev, ino }: Stats): boolean {
  return identities.has(`${dev} ${ino}`);
}

/** All of a file or pipe, up to the limit. `what` is for errors. */
export function readBounded(path: string, what: string): Buffer {
  let bytes = Buffer.allocUnsafe(FIRST_BYTES);
  let length = 0;
  try {
    // Opening /dev/stdin fails where it is a socket, as it is under Node and under some sshds.
    const fd = path === "/dev/stdin" ? 0 : openSync(path, "r");
    try {
      const { dev, ino } = fstatSync(fd);
      identities.add(`${dev} ${ino}`);
      for (let count = 1; count > 0 && length <= MAX_TEXT_BYTES; length += count) {
        if (length === bytes.length) bytes = Buffer.concat([bytes], Math.min(8 * length, MAX_TEXT_BYTES + 1));
        count = readSync(fd, bytes, length, bytes.length - length, null);
      }
    } finally {
      if (fd !== 0) closeSync(fd);
    }
  } catch (error) {
    throw explain(`cannot read the ${what} ${path}`, error);
  }
  if (length > MAX_TEXT_BYTES)
    throw new CodedError("EFBIG", `${path}: larger than the limit of 32 MiB for a ${what}`);
  return bytes.subarray(0, length);
}
