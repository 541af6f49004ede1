import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { CodedError, explain, invalid } from "../base/errors.js";
import type { Inventory } from "./inventory.js";
import { parseSections } from "./sections.js";

const MAX_BYTES = 32 * 1024 * 1024;

/** Reads a hosts file of any format. `path` may be a pipe. */
export async function readHostsFile(path: string, warn: (message: string) => void): Promise<Inventory> {
  const text = decodeText(readBounded(path));
  if (text.includes("\0")) throw invalid(`${path}: this is not a text file`);
  const inventory = isToml(path, text)
    ? (await import("./toml.js")).parseToml(text, path)
    : parseSections(text, path, warn);
  if (inventory.size === 0) throw invalid(`${path}: there are no hosts in this file`);
  return inventory;
}

function isToml(path: string, text: string): boolean {
  return (
    path.endsWith(".toml") ||
    /^[ \t]*(\[\[\s*bootstrap\.hosts|(bootstrap\.)?hosts[ \t]*=[ \t]*\[)/m.test(text)
  );
}

function readBounded(path: string): Buffer {
  // Pages that are never written cost nothing.
  const bytes = Buffer.allocUnsafe(MAX_BYTES + 1);
  let length = 0;
  try {
    // Opening /dev/stdin fails where it is a socket, as it is under Node and under some sshds.
    const fd = path === "/dev/stdin" ? 0 : openSync(path, "r");
    try {
      for (let count = 1; count > 0 && length < bytes.length; length += count) {
        count = readSync(fd, bytes, length, bytes.length - length, null);
      }
    } finally {
      if (fd !== 0) closeSync(fd);
    }
  } catch (error) {
    throw explain(`cannot read the hosts file ${path}`, error);
  }
  if (length > MAX_BYTES)
    throw new CodedError("EFBIG", `${path}: larger than the limit of 32 MiB for a hosts file`);
  return bytes.subarray(0, length);
}

/** Undoes what editors do to a file, leaving plain spaces and `\n`. */
function decodeText(bytes: Buffer): string {
  return decodeCharacters(bytes)
    .replace(/\r\n?/g, "\n")
    .replace(/[\ufeff\u200b]/g, "")
    .replace(/\p{Zs}/gu, " ");
}

function decodeCharacters(bytes: Buffer): string {
  if (bytes.length >= 2 && bytes.length % 2 === 0) {
    // Without a byte-order mark, the zero half of the first character tells.
    const mark = bytes.readUInt16BE(0);
    if (mark === 0xfffe || bytes[1] === 0) return bytes.toString("utf16le");
    if (mark === 0xfeff || bytes[0] === 0) return bytes.swap16().toString("utf16le");
  }
  if (isUtf8(bytes)) return bytes.toString();
  // Names are ASCII, so which code page a comment is in does not matter. Lines may differ after an edit.
  return bytes.toString("latin1").replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, "latin1");
    return isUtf8(raw) ? raw.toString() : line.replace(/^\xef\xbb\xbf/, "");
  });
}
