import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { lstatSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { ignore } from "../base/async.js";
import { CodedError, codeOf, explain } from "../base/errors.js";

/** The shortest limit among Unix systems. Node would cut a longer path short without a word. */
const LONGEST_PATH = 103;
const NAME = /^broker-[\da-f]{8}$/;

/** Beside the socket of a Flux that we have booted, this one answers `--status` and `--stop`. */
export const CONTROL_SUFFIX = ".control";

const uid = process.getuid?.() ?? 0;

function defaultFolder(): string {
  const runtime = process.env.XDG_RUNTIME_DIR;
  if (runtime && statSync(runtime, { throwIfNoEntry: false })?.uid === uid) return join(runtime, "flux-exec");
  return join(Buffer.byteLength(tmpdir()) > 60 ? "/tmp" : tmpdir(), `flux-exec-${uid}`);
}

/** Node cannot ask who is at the other end of a socket, so only the folder's mode keeps other users out. */
function checkPrivate(folder: string): void {
  const stats = lstatSync(folder);
  if (stats.isDirectory() && stats.uid === uid && (stats.mode & 0o077) === 0) return;
  throw new CodedError(
    "EPERM",
    `${folder} must be a folder of your own with mode 0700, as its socket gives access to every host`,
  );
}

/** Removes a socket that nobody listens on. Returns whether it is alive. */
async function isAliveElseRemove(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    if (codeOf(error) === "ECONNREFUSED" && lstatSync(path, { throwIfNoEntry: false })?.isSocket())
      rmSync(path, { force: true });
    return codeOf(error) === "EAGAIN";
  } finally {
    socket.destroy();
  }
}

/** The sockets of this user's running brokers, in the default folder. */
export async function findBrokers(): Promise<string[]> {
  const folder = defaultFolder();
  if (!lstatSync(folder, { throwIfNoEntry: false })) return [];
  checkPrivate(folder);
  const paths = readdirSync(folder).flatMap((name) => (NAME.test(name) ? [join(folder, name)] : []));
  const alive = await Promise.all(paths.map(isAliveElseRemove));
  return paths.filter((_, at) => alive[at]);
}

export async function listenPrivately(
  wanted: string | undefined,
  accept: (socket: Socket) => void,
): Promise<{ server: Server; path: string }> {
  const path = resolve(wanted ?? join(defaultFolder(), `broker-${randomBytes(4).toString("hex")}`));
  try {
    if (Buffer.byteLength(path) > LONGEST_PATH)
      throw new CodedError("ENAMETOOLONG", `the path is longer than ${LONGEST_PATH} bytes`);
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    checkPrivate(dirname(path));
    if (wanted === undefined) await findBrokers();
    else if (await isAliveElseRemove(path)) throw new CodedError("EADDRINUSE", "a broker is already there");
    const server = createServer(accept).listen(path);
    await once(server, "listening");
    // Running out of descriptors fails one client, not the broker.
    return { server: server.on("error", ignore), path };
  } catch (error) {
    throw explain(`cannot listen on ${path}`, error);
  }
}
