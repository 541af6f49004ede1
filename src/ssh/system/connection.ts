import { type ChildProcessWithoutNullStreams, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { promisify } from "node:util";
import { atMost, deferred } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import { childSession } from "../../session/child.js";
import type { Session } from "../../session/session.js";
import { isServing } from "../config/master.js";
import type { Account } from "../config/tokens.js";
import { CLOSED, type Connection, sessionRefused } from "../connection.js";
import { options } from "./arguments.js";
import type { Janitor } from "./janitor.js";

/** A master ssh that is logged in. */
export interface Master {
  readonly socket: string;
  readonly ended: Promise<CodedError>;
  /** Undefined for a master that is the user's own. */
  readonly stop: (() => void) | undefined;
}

/** Starts an ssh that has no terminal, is out of Ctrl-C's reach, and ends when we do. */
export function spawnSsh(
  args: string[],
  janitor: Janitor,
  { env, cwd }: Pick<Account, "env" | "cwd">,
): ChildProcessWithoutNullStreams {
  const child = spawn("ssh", args, { detached: true, env, cwd });
  janitor.adopt(child);
  return child;
}

/** Sessions over the socket of a master ssh, so that there is one login however many there are. */
export class SystemConnection implements Connection {
  readonly bySystemSsh = true;
  readonly #master: Master;
  readonly #account: Account;
  readonly #args: string[];
  readonly #janitor: Janitor;
  readonly #closed = deferred<CodedError>();
  readonly closed = this.#closed.promise;
  #cause: CodedError | undefined;

  constructor(master: Master, args: string[], janitor: Janitor, account: Account) {
    this.#account = account;
    this.#master = master;
    this.#args = args;
    this.#janitor = janitor;
    void master.ended.then((cause) => this.#end(cause));
  }

  async openSession(command: string): Promise<Session> {
    const { socket, stop } = this.#master;
    // Refused a session, ssh would log in anew by itself, past our limits and with nobody to ask.
    const settings = [
      "ControlMaster=no",
      "BatchMode=yes",
      "PermitLocalCommand=no",
      ...(stop ? ["ProxyCommand=false"] : []),
    ];
    const child = spawnSsh(
      ["-S", socket.replaceAll("%", "%%"), ...options(...settings), ...this.#args, command],
      this.#janitor,
      this.#account,
    );
    const session = childSession(child, () => child.kill());
    let refused = false;
    child.stderr.prependOnceListener("data", (chunk) => {
      refused = /session request failed|Session open refused/.test(String(chunk));
    });
    const closed = session.closed.then(async (cause) => {
      if (cause || child.killed) return cause;
      if (refused && child.exitCode === 255) return sessionRefused();
      // ssh passes on a status that came just before the link broke, though output may have been behind it.
      if (stop && !(await isServing(socket))) await atMost(1000, this.closed);
      return (
        this.#cause ??
        (child.exitCode === 255 ? new CodedError("ECONNRESET", "the session was cut off") : undefined)
      );
    });
    return { ...session, closed };
  }

  async openSocket(path: string): Promise<Duplex> {
    const local = this.#janitor.newPath();
    const args = ["-F", "none", "-S", this.#master.socket, "-O", "forward", "-L", `${local}:${path}`, "host"];
    await promisify(execFile)("ssh", args).catch(() => {
      throw new CodedError("ECONNREFUSED", `ssh cannot forward ${path}`);
    });
    const socket = connect(local);
    await once(socket, "connect");
    return socket;
  }

  close(): void {
    this.#end(CLOSED);
    this.#master.stop?.();
  }

  #end(cause: CodedError): void {
    this.#cause ??= cause;
    this.#closed.resolve(cause);
  }
}
