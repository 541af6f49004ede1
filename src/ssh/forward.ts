import type { Duplex } from "node:stream";
import { ignore, unlessAborted } from "../base/async.js";
import type { Host } from "../hosts/host.js";
import type { Connection } from "./connection.js";
import type { SshReporter } from "./context.js";
import { Dialer } from "./dialer.js";
import { Deadline } from "./limits/deadline.js";
import type { SshOptions } from "./options.js";

/** Reaches a Unix socket on another host, any number of times over one login. */
export class SocketForwarder {
  readonly #host: Host;
  readonly #dialer: Dialer;
  #connection: Promise<Connection> | undefined;

  static async create(host: Host, options: SshOptions, reporter: SshReporter): Promise<SocketForwarder> {
    return new SocketForwarder(host, await Dialer.create(options, reporter));
  }

  private constructor(host: Host, dialer: Dialer) {
    this.#host = host;
    this.#dialer = dialer;
  }

  async open(path: string): Promise<Duplex> {
    const target = await this.#dialer.resolve(this.#host);
    const { signal } = new AbortController();
    if (!this.#connection) {
      const forget = (): void => {
        this.#connection = undefined;
      };
      this.#connection = this.#dialer.dial(target, signal);
      void this.#connection.then(({ closed }) => closed).then(forget, forget);
    }
    const connection = await this.#connection;
    const deadline = new Deadline(target.timeoutMs, "waiting for the socket", signal);
    return unlessAborted(connection.openSocket(path), deadline.signal).finally(() => deadline.clear());
  }

  close(): void {
    this.#connection?.then((connection) => connection.close(), ignore);
    this.#dialer.close();
  }
}
