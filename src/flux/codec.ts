import { CodedError } from "../base/errors.js";
import type { Envelope, MessageType } from "./envelope.js";

// RFC 3, as Flux really writes it: the frame's magic is in host order (little-endian here), its length is
// big-endian and leaves out the header, and the topic has no NUL.
const MAGIC = 0xffee0012;
const HEADER_BYTES = 8;
const PROTO_BYTES = 20;
const PROTO_MAGIC_AND_VERSION = 0x8e01;
const LONG_PART = 0xff;
const [HAS_TOPIC, HAS_PAYLOAD, HAS_ROUTE] = [1, 2, 8];
const TYPES: readonly MessageType[] = ["request", "response", "event", "control"];

/** Room for 4 MiB of output in JSON's longest spelling. */
const MAX_FRAME_BYTES = 32 * 1024 * 1024;
const MAX_PARTS = 256;
const NOTHING = Buffer.alloc(0);

function malformed(why: string): CodedError {
  return new CodedError("EPROTO", `malformed Flux message: ${why}`);
}

export function encodeFrame(message: Envelope): Buffer {
  const { route, topic, payload } = message;
  const parts: (Buffer | string)[] = route ? route.concat("") : [];
  if (topic !== undefined) parts.push(topic);
  if (payload) parts.push(payload);
  const sizes = parts.map((part) => Buffer.byteLength(part));
  const length = sizes.reduce((sum, size) => sum + size + (size < LONG_PART ? 1 : 5), 1 + PROTO_BYTES);
  if (length > MAX_FRAME_BYTES) throw new CodedError("EOVERFLOW", "a Flux message may be at most 32 MiB");

  const frame = Buffer.allocUnsafe(HEADER_BYTES + length);
  const view = viewOf(frame);
  view.setUint32(0, MAGIC, true);
  view.setUint32(4, length);
  let at = HEADER_BYTES;
  parts.forEach((part, number) => {
    const size = sizes[number] as number;
    frame[at++] = Math.min(size, LONG_PART);
    if (size >= LONG_PART) at = frame.writeUInt32BE(size, at);
    if (typeof part !== "string") frame.set(part, at);
    else if (size > 0) frame.write(part, at);
    at += size;
  });
  const present =
    (topic === undefined ? 0 : HAS_TOPIC) | (payload ? HAS_PAYLOAD : 0) | (route ? HAS_ROUTE : 0);
  frame[at++] = PROTO_BYTES;
  view.setUint16(at, PROTO_MAGIC_AND_VERSION);
  frame[at + 2] = 1 << TYPES.indexOf(message.type);
  frame[at + 3] = message.flags | present;
  view.setUint32(at + 4, message.userid);
  view.setUint32(at + 8, message.rolemask);
  view.setUint32(at + 12, message.detail);
  view.setUint32(at + 16, message.matchtag);
  return frame;
}

/**
 * Turns a byte stream into messages. It throws EPROTO at the first bad frame, and is of no use after that.
 * A short run ends before V8 has optimized this, so it reads in place, without Buffer's own checks and slices.
 */
export class FrameDecoder {
  #bytes: Buffer = NOTHING;
  #view = viewOf(this.#bytes);
  /** Where the next frame starts. */
  #at = 0;
  /** What has come after `bytes`. */
  #chunks: Buffer[] = [];
  #length = 0;
  #needed = HEADER_BYTES;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
  }

  next(): Envelope | undefined {
    if (this.#length < this.#needed) return undefined;
    if (this.#chunks.length > 0) this.#join();
    const view = this.#view;
    const start = this.#at;
    if (view.getUint32(start, true) !== MAGIC && view.getUint32(start) !== MAGIC)
      throw malformed("wrong magic number");
    const length = HEADER_BYTES + view.getUint32(start + 4);
    if (length > HEADER_BYTES + MAX_FRAME_BYTES) throw malformed("larger than 32 MiB");
    this.#needed = length > this.#length ? length : HEADER_BYTES;
    if (length > this.#length) return undefined;
    this.#length -= length;
    this.#at += length;
    const bytes = this.#bytes;
    // An idle connection must not hold on to its last message.
    if (this.#length === 0) this.#hold(NOTHING);
    return decodeBody(bytes, view, start + HEADER_BYTES, start + length);
  }

  #join(): void {
    const all =
      this.#at < this.#bytes.length ? [this.#bytes.subarray(this.#at), ...this.#chunks] : this.#chunks;
    this.#hold(all.length === 1 ? (all[0] as Buffer) : Buffer.concat(all));
  }

  #hold(bytes: Buffer): void {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    this.#at = 0;
    this.#chunks = [];
  }
}

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

interface Part {
  readonly start: number;
  readonly end: number;
}

function findParts(view: DataView, start: number, end: number): Part[] {
  const parts: Part[] = [];
  for (let at = start; at < end; ) {
    let length = view.getUint8(at++);
    if (length === LONG_PART) {
      length = at + 4 <= end ? view.getUint32(at) : Infinity;
      at += 4;
    }
    if (at + length > end) throw malformed("a part runs past the frame");
    if (parts.push({ start: at, end: at + length }) > MAX_PARTS) throw malformed("too many parts");
    at += length;
  }
  return parts;
}

function takePart(parts: Part[], isPresent: number): Part | undefined {
  if (isPresent && parts.length === 0) throw malformed("a part is missing");
  return isPresent ? parts.pop() : undefined;
}

function decodeBody(bytes: Buffer, view: DataView, start: number, end: number): Envelope {
  const parts = findParts(view, start, end);
  const proto = parts.pop()?.start ?? end;
  if (end - proto !== PROTO_BYTES || view.getUint16(proto) !== PROTO_MAGIC_AND_VERSION)
    throw malformed("no header part");
  const type = TYPES[Math.log2(view.getUint8(proto + 2))];
  if (!type) throw malformed("unknown type");
  const flags = view.getUint8(proto + 3);
  const payload = takePart(parts, flags & HAS_PAYLOAD);
  const topic = takePart(parts, flags & HAS_TOPIC);
  const delimiter = takePart(parts, flags & HAS_ROUTE);
  if (delimiter ? delimiter.end > delimiter.start : parts.length > 0) throw malformed("a part too many");
  return {
    type,
    flags: flags & ~(HAS_TOPIC | HAS_PAYLOAD | HAS_ROUTE),
    route: delimiter && parts.map((hop) => bytes.toString(undefined, hop.start, hop.end)),
    topic: topic && bytes.toString(undefined, topic.start, topic.end),
    payload: payload && bytes.subarray(payload.start, payload.end),
    userid: view.getUint32(proto + 4),
    rolemask: view.getUint32(proto + 8),
    detail: view.getUint32(proto + 12),
    matchtag: view.getUint32(proto + 16),
  };
}
