// Every file of hosts or groups is read through here, so that all formats take the same encodings and line ends.
import { isUtf8 } from "node:buffer";
import { invalid } from "../base/errors.js";
import { readBounded } from "../base/files.js";

/** `path` may be a pipe. */
export function readText(path: string): string {
  return decodeText(readBounded(path, "hosts file"), path);
}

/** Undoes what editors do to a file, leaving plain spaces and `\n`. */
export function decodeText(bytes: Buffer, path: string): string {
  const text = decodeCharacters(bytes).replace(/\r\n?/g, "\n");
  if (text.includes("\0")) throw invalid(`${path}: this is not a text file`);
  return Buffer.byteLength(text) > text.length
    ? text.replace(/[\ufeff\u200b]/g, "").replace(/\p{Zs}/gu, " ")
    : text;
}

function decodeCharacters(bytes: Buffer): string {
  if (bytes.length >= 2 && bytes.length % 2 === 0) {
    // Without a byte-order mark, the zero half of the first character tells.
    const mark = bytes.readUInt16BE(0);
    if (mark === 0xfffe || bytes[1] === 0) return bytes.toString("utf16le");
    if (mark === 0xfeff || bytes[0] === 0) return Buffer.from(bytes).swap16().toString("utf16le");
  }
  if (isUtf8(bytes)) return bytes.toString();
  // Names are ASCII, so which code page a comment is in does not matter. Lines may differ after an edit.
  return bytes.toString("latin1").replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, "latin1");
    return isUtf8(raw) ? raw.toString() : line.replace(/^\xef\xbb\xbf/, "");
  });
}
