import { matchesList, matchesPattern } from "./patterns.js";

export interface Family {
  /** Offered when the configuration says nothing: what OpenSSH allows by default, post-quantum and then the cheapest first. */
  readonly defaults: readonly string[];
  /** The in-process transport has these too. */
  readonly optional: readonly string[];
}

const ECDSA = ["ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521"];

export const SIGNATURES: Family = {
  defaults: ["ssh-ed25519", ...ECDSA, "rsa-sha2-512", "rsa-sha2-256"],
  optional: ["ssh-rsa"],
};

export const CERTIFICATE = "-cert-v01@openssh.com";

const withCertificates = (names: readonly string[]) => [...names.map((name) => name + CERTIFICATE), ...names];

/** A user may show a certificate. A host's is left to the system's ssh. */
export const USER_SIGNATURES: Family = {
  defaults: withCertificates(SIGNATURES.defaults),
  optional: withCertificates(SIGNATURES.optional),
};

export const POST_QUANTUM = "mlkem768x25519-sha256";

// Group exchange is left out: ssh2 checks the group on the event loop, which stalls every other host.
export const KEY_EXCHANGES: Family = {
  defaults: [
    POST_QUANTUM,
    "curve25519-sha256",
    "curve25519-sha256@libssh.org",
    "ecdh-sha2-nistp256",
    "ecdh-sha2-nistp384",
    "ecdh-sha2-nistp521",
    "diffie-hellman-group14-sha256",
    "diffie-hellman-group16-sha512",
    "diffie-hellman-group18-sha512",
  ],
  optional: ["diffie-hellman-group14-sha1", "diffie-hellman-group1-sha1"],
};

export const CIPHERS: Family = {
  defaults: [
    "aes128-gcm@openssh.com",
    "aes256-gcm@openssh.com",
    "aes128-ctr",
    "aes192-ctr",
    "aes256-ctr",
    "chacha20-poly1305@openssh.com",
  ],
  optional: ["aes128-cbc", "aes192-cbc", "aes256-cbc", "3des-cbc"],
};

export const MACS: Family = {
  defaults: [
    "hmac-sha2-256-etm@openssh.com",
    "hmac-sha2-512-etm@openssh.com",
    "hmac-sha1-etm@openssh.com",
    "hmac-sha2-256",
    "hmac-sha2-512",
    "hmac-sha1",
  ],
  optional: ["hmac-sha1-96", "hmac-md5", "hmac-md5-96"],
};

/** Applies a list that may start with `+`, `-` or `^`, and keeps what ssh2 has. */
export function chooseAlgorithms(
  { defaults, optional }: Family,
  setting: string | undefined,
): readonly string[] {
  if (setting === undefined) return defaults;
  const patterns = setting.replace(/^[+^-]/, "").split(",");
  if (setting.startsWith("-")) return defaults.filter((name) => !matchesList(patterns, name));
  const named = patterns.flatMap((pattern) =>
    [...defaults, ...optional].filter((name) => matchesPattern(pattern, name)),
  );
  if (setting.startsWith("+")) return [...new Set([...defaults, ...named])];
  return [...new Set(setting.startsWith("^") ? [...named, ...defaults] : named)];
}

/** The type of key or certificate that makes a kind of signature. */
export function keyTypeOf(algorithm: string): string {
  return algorithm.replace(/^rsa-sha2-\d+/, "ssh-rsa");
}

/** A certificate's signatures are those of its key. */
export function signatureOf(algorithm: string): string {
  return algorithm.replace(CERTIFICATE, "");
}
