import type { Duplex, Readable } from "node:stream";
import type { Client, ClientChannel } from "ssh2";
import { protocolOf } from "./protocol.js";

interface Forwarding {
  _agentFwdEnabled: boolean;
  _agent: { getStream(done: (error: unknown, stream?: Duplex) => void): void };
}

/** ssh2 has the server prove all its other host keys, which we never record, and throws on a type it lacks. */
export function declineGlobalRequests(client: Client, inAHurry: () => boolean): void {
  const protocol = protocolOf(client);
  protocol._handlers.GLOBAL_REQUEST = (_protocol, _name, wantReply) => {
    if (wantReply) protocol.requestFailure();
    // Without some answer, Nagle holds the server's next packet until our delayed ACK, 40 ms later.
    else if (inAHurry()) protocol.ping();
  };
}

/** Asks for any answer. */
export function sendKeepalive(client: Client): void {
  protocolOf(client).ping();
}

/** Offers the agent to each command and, like ssh, wants no answer. ssh2's own way takes a refusal as fatal. */
export function forwardAgent(client: Client, open: () => Promise<Duplex>): void {
  const forwarding = client as unknown as Forwarding;
  let closed = false;
  client.once("close", () => {
    closed = true;
  });
  forwarding._agent = {
    // Once the client has closed, ssh2 would never end the stream.
    getStream: (done) =>
      void open().then((stream) => (closed ? stream.destroy() : done(undefined, stream)), done),
  };
  const protocol = protocolOf(client);
  const exec = protocol.exec.bind(protocol);
  protocol.exec = (channel, command, wantReply) => {
    // Not earlier, so that a jump host never gets it.
    forwarding._agentFwdEnabled = true;
    protocol.openssh_agentForward(channel, false);
    exec(channel, command, wantReply);
  };
}

/** ssh2 keeps reopening the window until 2 MiB wait in each stream. Paused should mean that it stops now. */
export function stopReadingAhead(stream: Readable): void {
  (stream as unknown as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = 1;
}

export function serverHasEnded(channel: ClientChannel): boolean {
  return (channel.incoming as { state: string }).state !== "open";
}
