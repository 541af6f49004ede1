// Where keepers listen, and how a run gets to one.
import { once } from "node:events";
import type { Socket } from "node:net";
import { dirname, join } from "node:path";
import { atMost, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { fluxStartWith } from "../base/package.js";
import { checkPrivate, connectElseRemove, socketFolder, socketsNamed } from "../base/sockets.js";
import { shortForm } from "./identity.js";

/** With this as its only argument, flux-start is a keeper. */
export const KEEPER_ARGUMENT = "--keep-logins";

/** Beside a flux-start's own socket, this one lends its logins. */
export const LENDER_SUFFIX = ".logins";

const START_MS = 10_000;

/** Names sort by age. Every run takes the oldest, so two that start a keeper at once still end up with one. */
export function newKeeperPath(identity: string): string {
  return join(
    socketFolder(),
    `logins-${shortForm(identity)}-${Date.now().toString(36)}${process.pid.toString(36)}`,
  );
}

export function keeperPaths(identity?: string): string[] {
  return socketsNamed(new RegExp(`^logins-${identity === undefined ? "\\w{8}" : shortForm(identity)}-\\w+$`));
}

export function isKeeperPath(path: string): boolean {
  return /(^|\/)logins-\w{8}-\w+$/.test(path);
}

/** Starts one if there is none. */
export async function connectToKeeper(identity: string): Promise<Socket> {
  const running = await connectToOldest(identity);
  if (running) return running;
  const said = await startKeeper();
  const started = await connectToOldest(identity);
  if (started) return started;
  throw new CodedError("ECHILD", said || "the process that was to keep them did not start");
}

/** A run tells its environment and passwords, so the socket has to be one that only this user can have made. */
export async function connectToLender(uri: string): Promise<Socket | undefined> {
  const path = /^local:\/\/(.+)$/s.exec(uri)?.[1];
  if (!path) return undefined;
  checkPrivate(dirname(path));
  return connectElseRemove(path + LENDER_SUFFIX);
}

async function connectToOldest(identity: string): Promise<Socket | undefined> {
  for (const path of keeperPaths(identity)) {
    const socket = await connectElseRemove(path);
    if (socket) return socket;
  }
  return undefined;
}

/** Resolves with its first line, which is empty once it listens, and else says why it cannot. */
async function startKeeper(): Promise<string> {
  const { spawn } = await import("node:child_process");
  const keeper = spawn(...fluxStartWith([KEEPER_ARGUMENT]), {
    detached: true,
    stdio: ["ignore", "pipe", "ignore"],
  });
  keeper.on("error", ignore).unref();
  const [said = ""] =
    (await atMost(START_MS, Promise.race([once(keeper.stdout, "data"), once(keeper, "close")]))) ?? [];
  keeper.stdout.destroy();
  return Buffer.isBuffer(said) ? String(said).trim() : "";
}
