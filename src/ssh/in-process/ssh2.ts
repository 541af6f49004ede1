import { createRequire } from "node:module";
import type { BaseAgent, Client, ParsedKey } from "ssh2";

interface Ssh2 {
  Client: typeof Client;
  BaseAgent: typeof BaseAgent;
  parseKey(data: Buffer | string, passphrase?: string): ParsedKey | Error;
}

let loaded: Ssh2 | undefined;

/** Loads only the client: the package's index would bring the server, http and tls along. */
export function loadSsh2(): Ssh2 {
  const require = createRequire(import.meta.url);
  loaded ??= {
    Client: require("ssh2/lib/client.js"),
    BaseAgent: require("ssh2/lib/agent.js").BaseAgent,
    parseKey: require("ssh2/lib/protocol/keyParser.js").parseKey,
  };
  return loaded;
}
