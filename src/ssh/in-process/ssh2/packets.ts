// For each packet, ssh2 takes new memory and asks OpenSSL for a few random bytes. Both cost more than encrypting it.
import { randomFillSync } from "node:crypto";
import type { Client } from "ssh2";
import { type Cipher, protocolOf } from "./protocol.js";

const BLOCK_BYTES = 16;
const HEADER_BYTES = 5;
const LEAST_PADDING = 4;

/** A full packet of data: 32 KiB, and its type, channel and length. */
const FULL_PAYLOAD = 32 * 1024 + 9;
const MOST_SPARE = 128;

const random = Buffer.alloc(4096);
let randomUsed = random.length;

const spare: Buffer[] = [];
const reusable = new WeakSet<Buffer>();

/** Makes the packets of AES-GCM, which is what nearly every server agrees to. */
export function makeOwnPackets(client: Client): void {
  const protocol = protocolOf(client);
  let cipher = protocol._cipher;
  // Each key exchange brings a new one.
  Object.defineProperty(protocol, "_cipher", {
    get: () => cipher,
    set(next: Cipher) {
      cipher = next;
      if (/^aes\d+-gcm/.test(protocol._kex.negotiated.cs.cipher)) takeOver(next);
    },
  });
}

/** For a write's callback. Undefined unless this is a packet that can be used again once it has been written. */
export function recyclerOf(written: Buffer): (() => void) | undefined {
  return reusable.has(written) ? () => recycle(written) : undefined;
}

function takeOver(cipher: Cipher): void {
  // The native binding encrypts in place, and adds its tag. Node's crypto writes to new memory.
  const inPlace = "_instance" in cipher;
  cipher.allocPacket = (payload) => makePacket(payload, inPlace ? BLOCK_BYTES : 0);
  if (inPlace) return;
  const encrypt = cipher.encrypt.bind(cipher);
  cipher.encrypt = (packet) => {
    encrypt(packet);
    // Its length field may still wait to be written, but is the same in every packet that is used again.
    recyclerOf(packet)?.();
  };
}

function makePacket(payload: number, tag: number): Buffer {
  // The length field is not encrypted, so it is no part of a block.
  const length = Math.ceil((1 + payload + LEAST_PADDING) / BLOCK_BYTES) * BLOCK_BYTES;
  const packet = (payload === FULL_PAYLOAD && spare.pop()) || Buffer.allocUnsafe(4 + length + tag);
  if (payload === FULL_PAYLOAD) reusable.add(packet);
  packet.writeUInt8(length - 1 - payload, packet.writeUInt32BE(length));
  for (let at = HEADER_BYTES + payload; at < 4 + length; at++) packet[at] = randomByte();
  return packet;
}

function recycle(packet: Buffer): void {
  if (reusable.delete(packet) && spare.length < MOST_SPARE) spare.push(packet);
}

function randomByte(): number {
  if (randomUsed === random.length) {
    randomFillSync(random);
    randomUsed = 0;
  }
  return random[randomUsed++] as number;
}
