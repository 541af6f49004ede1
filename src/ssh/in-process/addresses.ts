import { lookup } from "node:dns/promises";
import { connect, isIPv4, type Socket, type TcpNetConnectOpts } from "node:net";
import { unlessAborted } from "../../base/async.js";
import { codeOf } from "../../base/errors.js";

/** Failures that say only that this machine cannot use the address. Any other tells more. */
const UNUSABLE = /^(ENETUNREACH|EADDRNOTAVAIL|EAFNOSUPPORT|EINVAL)$/;

/**
 * Connects to the first of a name's addresses that answers. The next is tried when one fails, or joins in after
 * `headStartMs`. Node's own way tries only one if a family or a local address is given.
 */
export async function connectToAny(
  options: TcpNetConnectOpts & { host: string },
  headStartMs: number,
  signal: AbortSignal,
): Promise<Socket> {
  const { host, family } = options;
  const addresses = isIPv4(host)
    ? [{ address: host }]
    : await unlessAborted(lookup(host, { all: true, family }), signal);
  const pending = new Set<Socket>();
  const errors: Error[] = [];
  let timer: NodeJS.Timeout | undefined;
  const first = new Promise<Socket>((resolve, reject) => {
    const tryNext = (): void => {
      clearTimeout(timer);
      const next = addresses.shift();
      if (!next) {
        if (pending.size === 0)
          reject(errors.find((error) => !UNUSABLE.test(codeOf(error) ?? "")) ?? errors[0]);
        return;
      }
      const socket = connect({ ...options, host: next.address });
      pending.add(socket);
      socket.once("connect", () => resolve(socket));
      socket.on("error", (error) => {
        if (!pending.delete(socket)) return;
        errors.push(error);
        tryNext();
      });
      timer = setTimeout(tryNext, headStartMs);
    };
    tryNext();
  });
  try {
    const socket = await unlessAborted(first, signal);
    pending.delete(socket);
    return socket;
  } finally {
    clearTimeout(timer);
    for (const socket of pending) socket.destroy();
    pending.clear();
  }
}
