// ssh2 has no way to add a key exchange. The hybrid has the messages and the hash of curve25519-sha256, so
// ssh2 is told that this was agreed, and its exchange is given the hybrid's public value and secret.
import type { Client } from "ssh2";
import { POST_QUANTUM } from "../../config/algorithms.js";
import { signedDigits, WireReader, wireString } from "../../keys/wire.js";
import { startHybrid } from "../hybrid.js";
import { type KeyShare, startX25519 } from "../x25519.js";
import {
  type Exchange,
  filterMessages,
  type NameList,
  type Offer,
  type Protocol,
  protocolOf,
} from "./protocol.js";

const STAND_IN = "curve25519-sha256";
const KEXINIT = 20;
/** The list of key exchanges follows the message's number and a cookie. */
const LIST_AT = 17;

/** The list as ssh2 can accept it. */
export function withStandIn(names: readonly string[]): string[] {
  return names.map((name) => (name === POST_QUANTUM ? STAND_IN : name));
}

/**
 * Makes a client that has just been connected `withStandIn(names)` offer `names` themselves. Plain X25519 is done by
 * our own code too, at a third of ssh2's cost.
 */
export function useOwnExchanges(client: Client, names: readonly string[]): void {
  const protocol = protocolOf(client);
  const hybridInit = names.includes(POST_QUANTUM) ? offerPostQuantum(protocol, names) : () => undefined;
  let exchange = protocol._kex;
  Object.defineProperty(protocol, "_kex", {
    get: () => exchange,
    set(next: Exchange) {
      exchange = next;
      const serverInit = hybridInit();
      if (serverInit) makeHybrid(next, serverInit, (error) => client.emit("error", error));
      else if (next.negotiated.kex.startsWith(STAND_IN)) useKeys(next, startX25519(), signedDigits);
    },
  });
}

/** The function that this returns gives the server's last KEXINIT as it was sent, if that leads to the hybrid. */
function offerPostQuantum(protocol: Protocol, names: readonly string[]): () => Buffer | undefined {
  // After the names come ssh2's marks for strict key exchange and for extensions.
  const offered = [...names, ...protocol._offer.lists.kex.array.slice(names.length)];
  protocol._offer = withKeyExchanges(protocol._offer, offered);

  let original: Buffer | undefined;
  filterMessages(protocol, (message) => {
    if (message[0] !== KEXINIT) return message;
    const list = new WireReader(message, LIST_AT).string();
    const theirs = list.toString("latin1").split(",");
    original = names.find((name) => theirs.includes(name)) === POST_QUANTUM ? message : undefined;
    // ssh2 chooses from this array. What it sends was fixed when the offer was made.
    protocol._offer.lists.kex.array = original ? [STAND_IN] : offered;
    if (!original) return message;
    return Buffer.concat([
      message.subarray(0, LIST_AT),
      wireString(Buffer.from(withStandIn(theirs).join(","), "latin1")),
      message.subarray(LIST_AT + 4 + list.length),
    ]);
  });
  return () => original;
}

function withKeyExchanges(offer: Offer, kex: readonly string[]): Offer {
  const { serverHostKey, cs, sc } = offer.lists;
  const arrays = (lists: Record<string, NameList>) =>
    Object.fromEntries(Object.entries(lists).map(([kind, { array }]) => [kind, array]));
  return new offer.constructor({ kex, serverHostKey: serverHostKey.array, cs: arrays(cs), sc: arrays(sc) });
}

function makeHybrid(exchange: Exchange, serverInit: Buffer, fail: (error: Error) => void): void {
  const start = exchange.start.bind(exchange);
  exchange.negotiated.kex = POST_QUANTUM;
  // The server signs what it really sent.
  exchange._remoteKexinit = serverInit;
  exchange.computeSecret = () => new Error("the server answered out of turn");
  exchange.start = () => {
    startHybrid()
      .then((keys) => {
        useKeys(exchange, keys, (secret) => secret);
        start();
      })
      .catch(fail);
  };
}

function useKeys(exchange: Exchange, keys: KeyShare, encode: (secret: Buffer) => Buffer): void {
  const { publicValue } = keys;
  let unused: KeyShare | undefined = keys;
  exchange.getPublicKey = () => publicValue;
  exchange.convertPublicKey = (key) => key;
  exchange.computeSecret = (reply) => {
    try {
      return unused ? encode(unused.secretFrom(reply)) : new Error("the server answered twice");
    } catch (error) {
      return error as Error;
    } finally {
      // The private keys must not last as long as the connection.
      unused = undefined;
    }
  };
}
