import type { Duplex } from "node:stream";
import type { Host } from "../hosts/host.js";
import type { Connection } from "./connection.js";
import type { SshReporter } from "./context.js";
import { Deadline, unlessAborted } from "./deadline.js";
import { Dialer } from "./dialer.js";
import type { SshOptions } from "./options.js";

/** Reaches a Unix socket on another host. Each stream has a login of its own, which ends with it. */
export class SocketForwarder {
  readonly #host: Host;
  readonly #dialer: Dialer;
  readonly #connections = new Set<Connection>();

  static async create(host: Host, options: SshOptions, reporter: SshReporter): Promise<SocketForwarder> {
    return new SocketForwarder(host, await Dialer.create(options, reporter));
  }

  private constructor(host: Host, dialer: Dialer) {
    this.#host = host;
    this.#dialer = dialer;
  }

  async open(path: string): Promise<Duplex> {
    const target = this.#dialer.resolve(this.#host);
    const { signal } = new AbortController();
    const connection = await this.#dialer.dial(target, signal);
    this.#connections.add(connection);
    void connection.closed.then(() => this.#connections.delete(connection));
    const deadline = new Deadline(target.timeoutMs, "waiting for the socket", signal);
    try {
      const stream = await unlessAborted(connection.openSocket(path), deadline.signal);
      return stream.once("close", () => connection.close());
    } catch (error) {
      connection.close();
      throw error;
    } finally {
      deadline.clear();
    }
  }

  close(): void {
    for (const connection of this.#connections) connection.close();
    this.#dialer.close();
  }
}
