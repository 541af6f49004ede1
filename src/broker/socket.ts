import { randomBytes } from "node:crypto";
import type { Server, Socket } from "node:net";
import { join, resolve } from "node:path";
import { ignore } from "../base/async.js";
import { isAliveElseRemove, listenPrivately, socketFolder, socketsNamed } from "../base/sockets.js";

/** Beside the socket of a Flux that we have booted, this one answers `--status` and `--stop`. */
export const CONTROL_SUFFIX = ".control";

/** The sockets of this user's running brokers, in the default folder. What killed ones have left is removed. */
export async function findBrokers(): Promise<string[]> {
  const paths = socketsNamed(/^broker-[\da-f]{8}(\.\w+)?$/);
  const alive = await Promise.all(paths.map(isAliveElseRemove));
  return paths.filter((path, at) => alive[at] && !/\.\w+$/.test(path));
}

export async function listenAsBroker(
  wanted: string | undefined,
  accept: (socket: Socket) => void,
): Promise<{ server: Server; path: string }> {
  const path = resolve(wanted ?? join(socketFolder(), `broker-${randomBytes(4).toString("hex")}`));
  if (wanted === undefined) await findBrokers().catch(ignore);
  return { server: await listenPrivately(path, accept), path };
}
