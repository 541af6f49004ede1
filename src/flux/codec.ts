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

function malformed(why: string): CodedError {
  return new CodedError("EPROTO", `malformed Flux message: ${why}`);
}

export function encodeFrame(message: Envelope): Buffer {
  const { route, topic, payload } = message;
  const parts: Buffer[] = route ? [...route, ""].map((hop) => Buffer.from(hop)) : [];
  if (topic !== undefined) parts.push(Buffer.from(topic));
  if (payload) parts.push(payload);
  const length = parts.reduce(
    (sum, part) => sum + part.length + (part.length < LONG_PART ? 1 : 5),
    1 + PROTO_BYTES,
  );
  if (length > MAX_FRAME_BYTES) throw new CodedError("EOVERFLOW", "a Flux message may be at most 32 MiB");

  const frame = Buffer.allocUnsafe(HEADER_BYTES + length);
  let at = frame.writeUInt32BE(length, frame.writeUInt32LE(MAGIC));
  for (const part of parts) {
    at = frame.writeUInt8(Math.min(part.length, LONG_PART), at);
    if (part.length >= LONG_PART) at = frame.writeUInt32BE(part.length, at);
    at += part.copy(frame, at);
  }
  const present =
    (topic === undefined ? 0 : HAS_TOPIC) | (payload ? HAS_PAYLOAD : 0) | (route ? HAS_ROUTE : 0);
  at = frame.writeUInt16BE(PROTO_MAGIC_AND_VERSION, frame.writeUInt8(PROTO_BYTES, at));
  at = frame.writeUInt8(message.flags | present, frame.writeUInt8(1 << TYPES.indexOf(message.type), at));
  for (const word of [message.userid, message.rolemask, message.detail, message.matchtag])
    at = frame.writeUInt32BE(word, at);
  return frame;
}

/** Turns a byte stream into messages. It throws EPROTO at the first bad frame, and is of no use after that. */
export class FrameDecoder {
  #chunks: Buffer[] = [];
  #length = 0;
  #needed = HEADER_BYTES;

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
  }

  next(): Envelope | undefined {
    if (this.#length < this.#needed) return undefined;
    const bytes = this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
    this.#chunks = [bytes];
    if (bytes.readUInt32LE() !== MAGIC && bytes.readUInt32BE() !== MAGIC)
      throw malformed("wrong magic number");
    const end = HEADER_BYTES + bytes.readUInt32BE(4);
    if (end > HEADER_BYTES + MAX_FRAME_BYTES) throw malformed("larger than 32 MiB");
    this.#needed = end > bytes.length ? end : HEADER_BYTES;
    if (end > bytes.length) return undefined;
    this.#length -= end;
    this.#chunks = this.#length > 0 ? [bytes.subarray(end)] : [];
    return decodeBody(bytes.subarray(HEADER_BYTES, end));
  }
}

function splitParts(body: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < body.length; ) {
    let length = body.readUInt8(at++);
    if (length === LONG_PART) {
      length = at + 4 <= body.length ? body.readUInt32BE(at) : Infinity;
      at += 4;
    }
    if (at + length > body.length) throw malformed("a part runs past the frame");
    if (parts.push(body.subarray(at, at + length)) > MAX_PARTS) throw malformed("too many parts");
    at += length;
  }
  return parts;
}

function decodeBody(body: Buffer): Envelope {
  const parts = splitParts(body);
  const proto = parts.pop();
  if (proto?.length !== PROTO_BYTES || proto.readUInt16BE() !== PROTO_MAGIC_AND_VERSION)
    throw malformed("no header part");
  const type = TYPES[Math.log2(proto.readUInt8(2))];
  if (!type) throw malformed("unknown type");
  const flags = proto.readUInt8(3);
  const take = (flag: number): Buffer | undefined => {
    if (flags & flag && parts.length === 0) throw malformed("a part is missing");
    return flags & flag ? parts.pop() : undefined;
  };
  const payload = take(HAS_PAYLOAD);
  const topic = take(HAS_TOPIC)?.toString();
  const delimiter = take(HAS_ROUTE);
  if (delimiter ? delimiter.length > 0 : parts.length > 0) throw malformed("a part too many");
  return {
    type,
    flags: flags & ~(HAS_TOPIC | HAS_PAYLOAD | HAS_ROUTE),
    route: delimiter && parts.map(String),
    topic,
    payload,
    userid: proto.readUInt32BE(4),
    rolemask: proto.readUInt32BE(8),
    detail: proto.readUInt32BE(12),
    matchtag: proto.readUInt32BE(16),
  };
}
