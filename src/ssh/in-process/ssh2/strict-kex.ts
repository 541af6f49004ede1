import type { Client } from "ssh2";
import { filterMessages, protocolOf } from "./protocol.js";

/** IGNORE, UNIMPLEMENTED and DEBUG. */
const HARMLESS = [2, 3, 4];

/**
 * Strict key exchange forbids other messages only during the first exchange, but ssh2 forbids them in every one.
 * Its flag also resets the sequence numbers, so it is off only while one of those messages is handled.
 */
export function allowMessagesInRekey(client: Client): void {
  client.once("handshake", () => {
    const protocol = protocolOf(client);
    if (!protocol._strictMode) return;
    filterMessages(protocol, (message) => {
      protocol._strictMode = !HARMLESS.includes(message[0] as number);
      return message;
    });
  });
}
