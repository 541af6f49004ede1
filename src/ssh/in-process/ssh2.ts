// Everything that reaches past ssh2's documented interface is here, and is why its version is pinned.
import type { Readable } from "node:stream";
import type { BaseAgent, Client, ClientChannel, ParsedKey } from "ssh2";

interface Ssh2 {
  Client: typeof Client;
  BaseAgent: typeof BaseAgent;
  parseKey(data: Buffer | string, passphrase?: string): ParsedKey | Error;
}

interface Protocol {
  _handlers: {
    GLOBAL_REQUEST(protocol: Protocol, name: string, wantReply: boolean): void;
    USERAUTH_PK_OK(protocol: Protocol): void;
  };
  requestFailure(): void;
  ping(): void;
  authPK(user: string, key: { signAtOnce?: boolean }, algorithm?: string, sign?: unknown): void;
}

let loaded: Ssh2 | undefined;

/** Loads only the client: the package's index would bring the server, http and tls along. */
export function loadSsh2(): Ssh2 {
  loaded ??= {
    Client: require("ssh2/lib/client.js"),
    BaseAgent: require("ssh2/lib/agent.js").BaseAgent,
    parseKey: require("ssh2/lib/protocol/keyParser.js").parseKey,
  };
  return loaded;
}

/** Leaves out two exchanges that cost every login time. To be called right after `connect`. */
export function shortenLogin(client: Client): void {
  const protocol = (client as unknown as { _protocol: Protocol })._protocol;
  // ssh2 has the server prove all its other host keys, which we never record, and throws on a type it lacks.
  protocol._handlers.GLOBAL_REQUEST = (_protocol, _name, wantReply) => {
    // Some answer has to go, or Nagle holds the server's next packet until our delayed ACK, 40 ms later.
    if (wantReply) protocol.requestFailure();
    else protocol.ping();
  };
  // Asking whether a key would do is of use only if signing needs a person or an agent.
  const offer = protocol.authPK.bind(protocol);
  protocol.authPK = (user, key, algorithm, sign) =>
    key.signAtOnce && !sign ? protocol._handlers.USERAUTH_PK_OK(protocol) : offer(user, key, algorithm, sign);
}

export function stopForwardingAgent(client: Client): void {
  (client as unknown as { config: { allowAgentFwd: boolean } }).config.allowAgentFwd = false;
}

/** ssh2 keeps reopening the window until 2 MiB wait in each stream. Paused should mean that it stops now. */
export function stopReadingAhead(stream: Readable): void {
  (stream as unknown as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = 1;
}

export function serverHasEnded(channel: ClientChannel): boolean {
  return (channel.incoming as { state: string }).state !== "open";
}
