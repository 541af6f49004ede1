// Node's crypto as the bundled ssh2 sees it where it makes packets. It asks for a few random bytes to pad each one,
// and a call into OpenSSL costs the same for a few as for thousands.
import { randomFillSync as fill } from "node:crypto";

export { createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from "node:crypto";

const pool = Buffer.alloc(4096);
let used = pool.length;

export function randomFillSync(buffer, offset, length) {
  if (length > pool.length) return fill(buffer, offset, length);
  if (used + length > pool.length) {
    fill(pool);
    used = 0;
  }
  for (let at = offset; at < offset + length; at++) buffer[at] = pool[used++];
  return buffer;
}
