// All that reaches past ssh2's documented interface is in this folder, and is why its version is pinned.
// Only our own clients are changed, never ssh2's modules: a program that uses the library may share those.
import type { Client, ParsedKey } from "ssh2";
import { addressSpaceLimit } from "../../../process/limits.js";

interface Ssh2 {
  Client: typeof Client;
  parseKey(data: Buffer | string, passphrase?: string): ParsedKey | Error;
}

/** ssh2 has a cipher in WebAssembly, for which V8 reserves 10 GiB of addresses in each thread that loads it. */
export function threadsWithRoomForSsh2(): number {
  return Math.floor(addressSpaceLimit() / (12 * 2 ** 30));
}

let loaded: Ssh2 | undefined;

/** Loads only the client: the package's index would bring the server, http and tls along. */
export function loadSsh2(): Ssh2 {
  loaded ??= {
    Client: require("ssh2/lib/client.js"),
    parseKey: require("ssh2/lib/protocol/keyParser.js").parseKey,
  };
  return loaded;
}
