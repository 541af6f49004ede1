import { NEWLINE } from "../base/lines.js";

/** Below this average length of line, copying byte by byte beats a native call for each line. */
const SHORT_LINE = 48;

let scratch = Buffer.alloc(0);

/** Puts `label` before each line of `bytes`, except the first if that is `continuing` an earlier one. */
export function labelLines(bytes: Buffer, label: Buffer, continuing: boolean): Buffer {
  const sample = bytes.subarray(0, 4 * SHORT_LINE);
  const dense = bytes.length <= 256 * 1024 && sample.filter((byte) => byte === NEWLINE).length > 3;
  return dense ? labelByByte(bytes, label, continuing) : labelByLine(bytes, label, continuing);
}

function labelByByte(bytes: Buffer, label: Buffer, continuing: boolean): Buffer {
  const [length, width] = [bytes.length, label.length];
  if (scratch.length < length * (width + 1)) scratch = Buffer.allocUnsafeSlow(length * (width + 1));
  const out = scratch;
  let end = 0;
  for (let at = 0; at < length; ) {
    if (at > 0 || !continuing) for (let part = 0; part < width; part++) out[end++] = label[part] as number;
    for (let byte = 0; byte !== NEWLINE && at < length; out[end++] = byte) byte = bytes[at++] as number;
  }
  return Buffer.from(out.subarray(0, end));
}

function labelByLine(bytes: Buffer, label: Buffer, continuing: boolean): Buffer {
  const parts: Buffer[] = [];
  for (let at = 0; at < bytes.length; ) {
    const end = bytes.indexOf(NEWLINE, at) + 1 || bytes.length;
    if (at > 0 || !continuing) parts.push(label);
    parts.push(bytes.subarray(at, end));
    at = end;
  }
  return Buffer.concat(parts);
}
