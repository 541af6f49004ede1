// A write to a socket costs more than all the mathematics of a login, so there are as few as the protocol allows.
import type { Socket } from "node:net";
import { recyclerOf } from "./ssh2/packets.js";

/** Servers list their algorithms unasked, but one that did not would wait this long for our list. */
const LIST_WAIT_MS = 250;

const corked = new Set<Socket>();

function uncorkAll(): void {
  for (const socket of corked) socket.uncork();
  corked.clear();
}

/**
 * Sends our greeting now, since the server does little until it has that, and leaves it out of what ssh2 writes.
 * Our list of algorithms then waits for the key that follows it, and the rest for the end of the event loop's turn.
 */
export function gatherWrites(socket: Socket, greeting: string): void {
  const write = socket.write.bind(socket);
  let sentAhead = greeting.length;
  let list: NodeJS.Timeout | "awaited" | "sent" = "awaited";
  const sendSoon = (): void => {
    if (typeof list === "object") clearTimeout(list);
    list = "sent";
    if (corked.size === 0) setImmediate(uncorkAll);
    corked.add(socket);
  };
  write(greeting);
  socket.write = (chunk: Buffer): boolean => {
    const skipped = Math.min(sentAhead, chunk.length);
    sentAhead -= skipped;
    if (skipped === chunk.length) return true;
    if (!socket.writableCorked) socket.cork();
    if (list === "awaited") list = setTimeout(sendSoon, LIST_WAIT_MS).unref();
    else sendSoon();
    return write(skipped > 0 ? chunk.subarray(skipped) : chunk, recyclerOf(chunk));
  };
}
