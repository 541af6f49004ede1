import { createHash } from "node:crypto";

/** Reads the length-prefixed strings of SSH's binary formats. Throws on truncated input. */
export class WireReader {
  readonly #bytes: Buffer;
  #at: number;

  constructor(bytes: Buffer, at = 0) {
    this.#bytes = bytes;
    this.#at = at;
  }

  number(): number {
    this.#at += 4;
    return this.#bytes.readUInt32BE(this.#at - 4);
  }

  string(): Buffer {
    const length = this.number();
    this.#at += length;
    if (this.#at > this.#bytes.length) throw new RangeError("the data is cut short");
    return this.#bytes.subarray(this.#at - length, this.#at);
  }
}

export function wireNumber(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function wireString(bytes: Buffer): Buffer {
  return Buffer.concat([wireNumber(bytes.length), bytes]);
}

/** The digits of an unsigned number as SSH writes integers: signed, and as short as they can be. */
export function signedDigits(unsigned: Buffer): Buffer {
  const first = unsigned.findIndex((byte) => byte !== 0);
  const digits = unsigned.subarray(first < 0 ? unsigned.length : first);
  return (digits[0] ?? 0) >= 0x80 ? Buffer.concat([Buffer.of(0), digits]) : digits;
}

export function typeOfKey(blob: Buffer): string {
  return new WireReader(blob).string().toString("latin1");
}

/** Undefined for other kinds of key. */
export function rsaBits(blob: Buffer): number | undefined {
  const reader = new WireReader(blob);
  if (reader.string().toString("latin1") !== "ssh-rsa") return undefined;
  reader.string();
  return BigInt(`0x0${reader.string().toString("hex")}`).toString(2).length;
}

/** As ssh prints it: `ED25519 SHA256:...`. */
export function fingerprint(blob: Buffer): string {
  const kind = /ed25519|ecdsa|rsa/.exec(typeOfKey(blob))?.[0].toUpperCase() ?? "unknown";
  return `${kind} SHA256:${createHash("sha256").update(blob).digest("base64").replace(/=+$/, "")}`;
}
