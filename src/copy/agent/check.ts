import { createHash, type Hash } from "node:crypto";
import zlib from "node:zlib";
import type { CheckKind } from "./protocol.js";

/** Node has it from 20.15. */
export const crc32 = zlib.crc32 as typeof zlib.crc32 | undefined;

/** A running sum of bytes, in the form in which agents give theirs. */
export class Check {
  readonly #kind: CheckKind;
  readonly #hash: Hash | undefined;
  #crc = 0;

  constructor(kind: CheckKind) {
    this.#kind = kind;
    this.#hash = kind === "sha" ? createHash("sha256") : undefined;
  }

  update(bytes: Buffer): this {
    this.#hash?.update(bytes);
    // zlib takes an empty buffer as a request for its starting value.
    if (this.#kind === "crc" && bytes.length > 0) this.#crc = crc32?.(bytes, this.#crc) ?? -1;
    return this;
  }

  /** Only once. */
  text(): string {
    return this.#hash?.digest("hex") ?? (this.#kind === "crc" ? String(this.#crc) : "-");
  }
}
