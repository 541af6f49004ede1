// The client's half of mlkem768x25519-sha256: ML-KEM-768 and X25519 side by side, their secrets hashed together.
import crypto, { type KeyObject } from "node:crypto";
import { type KeyShare, startX25519, X25519_BYTES } from "./x25519.js";

const ML_KEM_PUBLIC_BYTES = 1184;
const ML_KEM_CIPHERTEXT_BYTES = 1088;

interface MlKemKey {
  readonly publicKey: Uint8Array;
  decapsulate(ciphertext: Buffer): Uint8Array;
}

/** Node has these from 24.7. */
interface NewerCrypto {
  generateKeyPairSync(type: "ml-kem-768"): { publicKey: KeyObject; privateKey: KeyObject };
  decapsulate?(key: KeyObject, ciphertext: Buffer): Buffer;
}

/** Makes the keys for one exchange. */
export async function startHybrid(): Promise<KeyShare> {
  const mlKem = keyFromNode() ?? (await keyFromNoble());
  const curve = startX25519();
  return {
    publicValue: Buffer.concat([mlKem.publicKey, curve.publicValue]),
    secretFrom(reply) {
      if (reply.length !== ML_KEM_CIPHERTEXT_BYTES + X25519_BYTES)
        throw new Error("the server's key has the wrong length");
      return crypto
        .createHash("sha256")
        .update(mlKem.decapsulate(reply.subarray(0, ML_KEM_CIPHERTEXT_BYTES)))
        .update(curve.secretFrom(reply.subarray(ML_KEM_CIPHERTEXT_BYTES)))
        .digest();
    },
  };
}

function keyFromNode(): MlKemKey | undefined {
  const { generateKeyPairSync, decapsulate } = crypto as unknown as NewerCrypto;
  if (!decapsulate) return undefined;
  try {
    const { publicKey, privateKey } = generateKeyPairSync("ml-kem-768");
    return {
      // The key's own bytes end its DER form.
      publicKey: publicKey.export({ type: "spki", format: "der" }).subarray(-ML_KEM_PUBLIC_BYTES),
      decapsulate: (ciphertext) => decapsulate(privateKey, ciphertext),
    };
  } catch {
    // A new Node may be linked to an OpenSSL older than 3.5.
    return undefined;
  }
}

async function keyFromNoble(): Promise<MlKemKey> {
  const { ml_kem768 } = await import("@noble/post-quantum/ml-kem.js");
  const { publicKey, secretKey } = ml_kem768.keygen();
  return { publicKey, decapsulate: (ciphertext) => ml_kem768.decapsulate(ciphertext, secretKey) };
}
