import { CERTIFICATE } from "../config/algorithms.js";
import { WireReader, wireString } from "../keys/wire.js";

const FOR_USER = 1;

/** How many strings make up a public key of each type. */
const FIELDS: [RegExp, number][] = [
  [/^ssh-ed25519$/, 1],
  [/^(ssh-rsa|ecdsa-.*|sk-ssh-ed25519)$/, 2],
  [/^sk-ecdsa-/, 3],
];

/** The public key that a user certificate vouches for. Undefined for anything else. */
export function certifiedKey(blob: Buffer): Buffer | undefined {
  try {
    const reader = new WireReader(blob);
    const name = reader.string().toString("latin1");
    const type = name.slice(0, -CERTIFICATE.length);
    const length = FIELDS.find(([pattern]) => pattern.test(type))?.[1];
    if (!name.endsWith(CERTIFICATE) || !length) return undefined;
    // A nonce comes before the key, and a serial number of 64 bits after it.
    reader.string();
    const fields = Array.from({ length }, () => reader.string());
    reader.number();
    reader.number();
    if (reader.number() !== FOR_USER) return undefined;
    const plain = type.startsWith("sk-") ? `${type}@openssh.com` : type;
    return Buffer.concat([Buffer.from(plain), ...fields].map(wireString));
  } catch {
    return undefined;
  }
}
