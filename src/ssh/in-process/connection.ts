import type { Duplex } from "node:stream";
import type { Client, ClientChannel } from "ssh2";
import { atMost, deferred, ignore } from "../../base/async.js";
import { now } from "../../base/clock.js";
import { CodedError, causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { every } from "../../base/ticker.js";
import type { Session } from "../../session/session.js";
import { CLOSED, type Connection, connectionLost, sessionRefused, stoppedAnswering } from "../connection.js";
import type { ClientSettings } from "./login.js";
import { sendKeepalive, serverHasEnded, stopReadingAhead } from "./ssh2/channels.js";

type Opened = (error: (Error & { reason?: unknown }) | undefined, channel: ClientChannel) => void;

/** A little more than lies between the helper's heartbeats. */
const LATELY_MS = 2000;

/** A logged-in ssh2 client. */
export class Ssh2Connection implements Connection {
  readonly #client: Client;
  readonly #link: Duplex;
  readonly #env: Record<string, string>;
  readonly #closed = deferred<CodedError>();
  readonly closed = this.#closed.promise;
  readonly #channels = new Set<ClientChannel>();
  readonly #cutShort = new WeakSet<ClientChannel>();
  #cause: CodedError | undefined;
  #stopWatching: () => void = ignore;
  /** The server has answered a request for a channel, so its part of the login is over. */
  #serving = false;

  constructor(client: Client, link: Duplex, { variables, keepalive }: ClientSettings) {
    this.#client = client;
    this.#link = link;
    this.#env = Object.fromEntries(variables.map((pair) => pair.split(/=(.*)/s)));
    client.on("error", (error) => this.#end(connectionLost(printable(causeOf(error)))));
    const onEnd = (): void => this.#end(this.#cause ?? connectionLost());
    client.on("end", onEnd).on("close", onEnd);
    if (keepalive.everyMs > 0) this.#watch(keepalive);
  }

  openSession(command: string): Promise<Session> {
    return this.#open(
      (opened) => this.#client.exec(command, { env: this.#env }, opened),
      (channel) => this.#session(channel),
      (error) =>
        error.reason === undefined
          ? new CodedError("EPROTO", "the server refused to run a command")
          : sessionRefused(),
    );
  }

  openSocket(path: string): Promise<Duplex> {
    const refusal = `cannot reach ${path} on the host; is the broker running, and AllowStreamLocalForwarding on?`;
    return this.#open(
      (opened) => this.#client.openssh_forwardOutStreamLocal(path, opened),
      (channel) => this.#tunnel(channel),
      () => new CodedError("ECONNREFUSED", refusal),
    );
  }

  /** Connects onwards, as a jump host. */
  openTcp(host: string, port: number): Promise<Duplex> {
    return this.#open(
      (opened) => this.#client.forwardOut("127.0.0.1", 0, host, port, opened),
      (channel) => this.#tunnel(channel),
      (error) =>
        new CodedError(
          "EHOSTUNREACH",
          `the jump host cannot reach it: ${printable(error.message.replace(/^.*?failure: /, ""))}`,
        ),
    );
  }

  async answersWithin(ms: number): Promise<boolean> {
    if (this.#cause) return false;
    const heard = deferred<boolean>();
    this.#link.once("data", () => heard.resolve(true));
    sendKeepalive(this.#client);
    return (await atMost(ms, Promise.race([heard.promise, this.closed]))) === true && !this.#cause;
  }

  close(): void {
    if (!this.#cause) this.#client.end();
    this.#end(CLOSED);
  }

  #open<T>(
    request: (opened: Opened) => void,
    wrap: (channel: ClientChannel) => T,
    refuse: (error: Error & { reason?: unknown }) => CodedError,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      try {
        if (this.#cause) throw this.#cause;
        // `wrap` runs inside the callback, because the channel's events may follow in the same tick.
        request((error, channel) => {
          this.#serving = true;
          if (error) reject(this.#cause ?? refuse(error));
          else resolve(wrap(channel));
        });
      } catch (error) {
        reject(this.#cause ?? connectionLost(causeOf(error)));
      }
    });
  }

  #session(channel: ClientChannel): Session {
    const closed = deferred<CodedError | undefined>();
    let awaited = 2;
    const settle = (): void => {
      if (--awaited > 0) return;
      closed.resolve(this.#cutShort.has(channel) ? this.#cause : undefined);
      this.#channels.delete(channel);
    };
    this.#channels.add(channel);
    channel.on("error", ignore).once("close", settle);
    channel.stderr.once("end", settle);
    for (const stream of [channel, channel.stderr]) stopReadingAhead(stream);
    const close = (): void => {
      // The close is completed only once both streams have been read to their end.
      for (const stream of [channel, channel.stderr]) stream.removeAllListeners("data").resume();
      if (!this.#cause) channel.close();
      closed.resolve(undefined);
    };
    return { stdin: channel, stdout: channel, stderr: channel.stderr, closed: closed.promise, close };
  }

  /** ssh2's `destroy` waits for the server to agree, which a dark link never does. */
  #tunnel(channel: ClientChannel): Duplex {
    const destroy = channel.destroy.bind(channel);
    channel.destroy = () => {
      if (!this.#cause) destroy();
      channel.destroy = () => channel;
      process.nextTick(() => channel.emit("close"));
      return channel;
    };
    return channel.on("error", ignore);
  }

  /** Any byte is a sign of life. ssh2 counts only replies, which can queue behind bulk data on a slow link. */
  #watch({ everyMs, count, countAtLogin }: ClientSettings["keepalive"]): void {
    // The first round may be a short one.
    let silentRounds = -1;
    let heardAt = now();
    this.#link.on("data", () => {
      silentRounds = 0;
      heardAt = now();
    });
    this.#stopWatching = every(everyMs, () => {
      const allowed = this.#serving ? count : countAtLogin;
      // A host that has just spoken is not asked, as long as it would be asked twice before it is given up.
      const lively = allowed > 2 && now() - heardAt < Math.min(LATELY_MS, everyMs / 2);
      if (++silentRounds > Math.max(allowed, 1)) this.#end(stoppedAnswering());
      else if (!lively) sendKeepalive(this.#client);
    });
  }

  #end(cause: CodedError): void {
    if (this.#cause) return;
    this.#cause = cause;
    // ssh2 is about to end every stream as if all were well, so note which ones the server had not ended.
    for (const channel of this.#channels) {
      if (!serverHasEnded(channel)) this.#cutShort.add(channel);
    }
    this.#stopWatching();
    this.#closed.resolve(cause);
    // A tick later, so that a last word such as the disconnect message has left.
    setImmediate(() => this.#link.destroy());
  }
}
