// One side of an X25519 exchange. Keys go in and out as JWK, since OpenSSL 3 spends longer on DER than on the curve.
import crypto, { type JsonWebKey, type KeyObject } from "node:crypto";

export const X25519_BYTES = 32;

/** The client's half of one key exchange. */
export interface KeyShare {
  readonly publicValue: Buffer;
  /** Throws for a value of the wrong length, or one that gives no secret. */
  secretFrom(theirs: Buffer): Buffer;
}

/** Node's types lack this form. Exporting the key afterwards instead can deadlock with the garbage collector. */
type Generate = (
  type: "x25519",
  options: { publicKeyEncoding: { format: "jwk" } },
) => { publicKey: JsonWebKey; privateKey: KeyObject };

/** Makes the key for one exchange. */
export function startX25519(): KeyShare {
  const generate = crypto.generateKeyPairSync as unknown as Generate;
  const { publicKey, privateKey } = generate("x25519", { publicKeyEncoding: { format: "jwk" } });
  return {
    publicValue: Buffer.from(publicKey.x as string, "base64url"),
    secretFrom(theirs) {
      if (theirs.length !== X25519_BYTES) throw new Error("the server's key has the wrong length");
      const key = { kty: "OKP", crv: "X25519", x: theirs.toString("base64url") };
      return crypto.diffieHellman({ privateKey, publicKey: crypto.createPublicKey({ format: "jwk", key }) });
    },
  };
}
