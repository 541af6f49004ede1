import type { Duplex } from "node:stream";
import { ignore, unlessAborted } from "../base/async.js";
import type { Host } from "../hosts/host.js";
import type { Target } from "./config/target.js";
import type { Connection } from "./connection.js";
import type { SshReporter } from "./context.js";
import { Dialer } from "./dialer.js";
import { Deadline } from "./limits/deadline.js";
import type { SshOptions } from "./options.js";

/** Reaches a Unix socket on another host, any number of times over one login. */
export class SocketForwarder {
  readonly #host: Host;
  readonly #dialer: Dialer;
  #login: Promise<{ connection: Connection; target: Target }> | undefined;

  constructor(host: Host, options: SshOptions, reporter: SshReporter) {
    this.#host = host;
    this.#dialer = new Dialer(options, reporter);
  }

  async open(path: string): Promise<Duplex> {
    const { signal } = new AbortController();
    this.#login ??= this.#logIn(signal);
    const { connection, target } = await this.#login;
    const deadline = new Deadline(target.timeoutMs, "waiting for the socket", signal);
    // Nothing is expected of this dialer, so it starts no workers.
    const opening = (connection as Required<Connection>).openSocket(path);
    return unlessAborted(opening, deadline.signal).finally(() => deadline.clear());
  }

  close(): void {
    this.#login?.then(({ connection }) => connection.close(), ignore);
    this.#dialer.close();
  }

  async #logIn(signal: AbortSignal): Promise<{ connection: Connection; target: Target }> {
    const forget = (): void => {
      this.#login = undefined;
    };
    try {
      const plan = await this.#dialer.resolve(this.#host);
      const connection = await this.#dialer.dial(plan, signal);
      void connection.closed.then(forget);
      return { connection, target: plan.target };
    } catch (error) {
      forget();
      throw error;
    }
  }
}
