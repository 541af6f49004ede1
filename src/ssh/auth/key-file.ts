import { createPrivateKey, type KeyObject, sign } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { promisify } from "node:util";
import { keyTypeOf, SIGNATURES } from "../config/algorithms.js";
import { loadSsh2 } from "../in-process/ssh2/load.js";
import { signedDigits, typeOfKey, WireReader, wireString } from "../keys/wire.js";
import type { Secrets } from "./secrets.js";

const ATTEMPTS = 3;
const DIGESTS: Record<string, string> = {
  "ssh-rsa": "sha1",
  "rsa-sha2-256": "sha256",
  "rsa-sha2-512": "sha512",
  "ecdsa-sha2-nistp256": "sha256",
  "ecdsa-sha2-nistp384": "sha384",
  "ecdsa-sha2-nistp521": "sha512",
};

/** A key file. It is read once, and decrypted once: when a host first says that it would take the key. */
export class KeyFile {
  readonly path: string;
  /** The public half, if it can be had without a passphrase. */
  readonly blob: Buffer | undefined;
  /**
   * `public` is a file that only names a key in the agent. `foreign` is one that ssh2 cannot use. `exposed` is
   * one that ssh will not use, since others have access to it.
   */
  readonly kind: "plain" | "encrypted" | "public" | "foreign" | "exposed";
  readonly #text: string;
  #unlocked: Promise<KeyObject> | undefined;

  static read(path: string): KeyFile | undefined {
    const text = readOptional(path) ?? readOptional(`${path}.pub`);
    return text === undefined ? undefined : new KeyFile(path, text);
  }

  private constructor(path: string, text: string) {
    this.path = path;
    this.#text = text;
    if (!text.includes("PRIVATE KEY")) {
      this.blob = readPublicLine(text);
      this.kind = "public";
      return;
    }
    const header = readOpenSshHeader(text);
    const encrypted = header ? header.cipher !== "none" : text.includes("Proc-Type: 4,ENCRYPTED");
    // With a header there is no need to parse yet, so the first connection need not wait for ssh2 to load.
    const parsed = encrypted || header ? undefined : loadSsh2().parseKey(text);
    const usable = parsed && !(parsed instanceof Error) ? parsed : undefined;
    this.blob = header?.blob ?? usable?.getPublicSSH() ?? readPublicLine(readOptional(`${path}.pub`) ?? "");
    const known =
      this.blob && SIGNATURES.defaults.some((name) => keyTypeOf(name) === typeOfKey(this.blob as Buffer));
    const readable = header ? !header.cipher.startsWith("chacha") : encrypted || usable;
    if (isExposed(path)) this.kind = "exposed";
    else this.kind = !known || !readable ? "foreign" : encrypted ? "encrypted" : "plain";
  }

  get canSign(): boolean {
    return this.kind === "plain" || this.kind === "encrypted";
  }

  unlock(secrets: Secrets | undefined): Promise<KeyObject> {
    this.#unlocked ??= this.#decrypt(secrets);
    return this.#unlocked;
  }

  async #decrypt(secrets: Secrets | undefined): Promise<KeyObject> {
    if (this.kind === "plain") {
      const key = loadSsh2().parseKey(this.#text);
      if (key instanceof Error) throw new Error(`${this.path} is damaged: ${key.message}`);
      return createPrivateKey(key.getPrivatePEM());
    }
    if (!secrets)
      throw new Error(`${this.path} needs a passphrase and there is no terminal; add it to ssh-agent`);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const passphrase = await secrets.passphrase(this.path, attempt);
      if (passphrase === "") break;
      const key = loadSsh2().parseKey(this.#text, passphrase);
      if (!(key instanceof Error)) return createPrivateKey(key.getPrivatePEM());
    }
    throw new Error(`the passphrase for ${this.path} was wrong`);
  }
}

/** The signature is in SSH's form, with the name of its algorithm. */
export async function signWith(key: KeyObject, data: Buffer, algorithm: string): Promise<Buffer> {
  // Only RSA takes longer than handing the work to another thread does.
  const signer = algorithm.includes("rsa") ? promisify(sign) : sign;
  let bytes: Buffer = await signer(DIGESTS[algorithm], data, { key, dsaEncoding: "ieee-p1363" });
  if (algorithm.startsWith("ecdsa-")) {
    const half = bytes.length / 2;
    bytes = Buffer.concat([bytes.subarray(0, half), bytes.subarray(half)].map(signedDigits).map(wireString));
  }
  return Buffer.concat([Buffer.from(algorithm), bytes].map(wireString));
}

/** As in ssh, the mode of somebody else's file is their business. */
function isExposed(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && stats.uid === process.getuid?.() && (stats.mode & 0o077) !== 0;
}

function readOptional(path: string): string | undefined {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return undefined;
  }
}

function readPublicLine(text: string): Buffer | undefined {
  const [, type, encoded = ""] = /^(\S+) (AAAA\S+)/.exec(text) ?? [];
  const blob = Buffer.from(encoded, "base64");
  return type && blob.toString("latin1", 4, 4 + type.length) === type ? blob : undefined;
}

/** OpenSSH's own format has the cipher's name and the public key in the clear. */
function readOpenSshHeader(text: string): { cipher: string; blob: Buffer } | undefined {
  const body = /BEGIN OPENSSH PRIVATE KEY-----([^-]*)/.exec(text)?.[1];
  try {
    const reader = new WireReader(Buffer.from(body ?? "", "base64"), "openssh-key-v1\0".length);
    const cipher = reader.string().toString();
    reader.string();
    reader.string();
    reader.number();
    return { cipher, blob: reader.string() };
  } catch {
    return undefined;
  }
}
