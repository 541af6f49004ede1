import { isUtf8 } from "node:buffer";

// Arguments, paths and variables are bytes, and need not be UTF-8. A stray byte 0xNN travels through
// strings as the lone surrogate U+DCNN, which no real text contains.
const STRAY = /([\udc80-\udcff])/u;

export function decodeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  for (let at = 0; at < bytes.length; ) {
    const length = [1, 2, 3, 4].find((count) => isUtf8(bytes.subarray(at, at + count)));
    text += length
      ? bytes.toString("utf8", at, at + length)
      : String.fromCharCode(0xdc00 + bytes.readUInt8(at));
    at += length ?? 1;
  }
  return text;
}

export function encodeBytes(text: string): Buffer {
  if (!hasStrayBytes(text)) return Buffer.from(text);
  const parts = text.split(STRAY);
  return Buffer.concat(parts.map((part, at) => (at % 2 ? Buffer.of(part.charCodeAt(0)) : Buffer.from(part))));
}

export function hasStrayBytes(text: string): boolean {
  return STRAY.test(text);
}

/** A format from which the shell's printf makes these bytes. It is one line of ASCII, which `read` leaves as it is. */
export function printfFormat(text: string): string {
  return escapeBytes(text, /[^ -~]|[%\\]|^ | $/g);
}

/** Writes the bytes that `unsafe` matches as octal escapes. */
export function escapeBytes(text: string, unsafe: RegExp): string {
  return encodeBytes(text)
    .toString("latin1")
    .replace(unsafe, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`);
}
