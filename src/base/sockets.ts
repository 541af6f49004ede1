// Unix sockets that only their owner can reach.
import { once } from "node:events";
import { lstatSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { ignore } from "./async.js";
import { CodedError, codeOf, explain } from "./errors.js";

/** The shortest limit among Unix systems. Node would cut a longer path short without a word. */
const LONGEST_PATH = 103;

const uid = process.getuid?.() ?? 0;

export function socketFolder(): string {
  const runtime = process.env.XDG_RUNTIME_DIR;
  if (runtime && statSync(runtime, { throwIfNoEntry: false })?.uid === uid) return join(runtime, "flux-exec");
  return join(Buffer.byteLength(tmpdir()) > 60 ? "/tmp" : tmpdir(), `flux-exec-${uid}`);
}

/** Node cannot ask who is at the other end of a socket, so only the folder's mode keeps other users out. */
export function checkPrivate(folder: string): void {
  const stats = lstatSync(folder);
  if (stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0) return;
  throw new CodedError(
    "EPERM",
    `${folder} must be a folder of your own with mode 0700, as its socket gives access to every host`,
  );
}

/** The paths in the usual folder that have such names, in order. */
export function socketsNamed(pattern: RegExp): string[] {
  const folder = socketFolder();
  if (!lstatSync(folder, { throwIfNoEntry: false })) return [];
  checkPrivate(folder);
  const names = readdirSync(folder).filter((name) => pattern.test(name));
  return names.sort().map((name) => join(folder, name));
}

/** Removes a socket that nobody listens on. Throws EAGAIN for one whose server is too busy. */
export async function connectElseRemove(path: string): Promise<Socket | undefined> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    if (codeOf(error) === "EAGAIN") throw error;
    if (codeOf(error) === "ECONNREFUSED" && lstatSync(path, { throwIfNoEntry: false })?.isSocket())
      rmSync(path, { force: true });
    return undefined;
  }
}

export function isAliveElseRemove(path: string): Promise<boolean> {
  return connectElseRemove(path).then(
    (socket) => socket?.destroy() !== undefined,
    (error) => codeOf(error) === "EAGAIN",
  );
}

export async function listenPrivately(path: string, accept: (socket: Socket) => void): Promise<Server> {
  try {
    if (Buffer.byteLength(path) > LONGEST_PATH)
      throw new CodedError("ENAMETOOLONG", `the path is longer than ${LONGEST_PATH} bytes`);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    checkPrivate(dirname(path));
    if (await isAliveElseRemove(path)) throw new CodedError("EADDRINUSE", "a broker is already there");
    const server = createServer(accept).listen(path);
    await once(server, "listening");
    // Running out of descriptors fails one client, not the server.
    return server.on("error", ignore);
  } catch (error) {
    throw explain(`cannot listen on ${path}`, error);
  }
}
