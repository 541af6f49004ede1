import type { MessageType } from "../../flux/envelope.js";
import type { FormatName } from "../../hosts/formats/names.js";
import type { SshOptions } from "../../ssh/options.js";

export interface OpenOptions extends SshOptions {
  /** What looks after commands on a host: a helper in Python, or shell code. Default `auto`: Python where there is one. */
  helper?: "auto" | "python" | "sh" | undefined;
  /** The format of the hosts file, where it is not to be told from the content. */
  hostfileFormat?: FormatName | undefined;
  /** Write every message to stderr. */
  trace?: boolean | undefined;
  /** On close, write the matchtags of RPCs that never ended to stderr. */
  matchDebug?: boolean | undefined;
  /** `send` and `recv` fail with EAGAIN instead of waiting. */
  nonblock?: boolean | undefined;
  /** Subscribing sends nothing to the broker. */
  testNoSub?: boolean | undefined;
  /** Pending RPCs fail with ECONNRESET on a reconnect, instead of staying pending. */
  rpcTrack?: boolean | undefined;
  onWarning?: ((message: string) => void) | undefined;
  /** Steps, such as which transport each host uses. */
  onVerbose?: ((message: string) => void) | undefined;
}

export interface Message {
  type: MessageType;
  topic?: string | undefined;
  /** JSON, in which an integer beyond 2^53 is a bigint; an error response's text; or a Buffer. */
  payload?: unknown;
  /** Of a request. Left out for the rank that the handle is connected to. */
  nodeid?: number | undefined;
  /** Of a response, in Linux's numbers. */
  errnum?: number | undefined;
  /** Of an event. */
  sequence?: number | undefined;
  matchtag?: number | undefined;
  streaming?: boolean | undefined;
  noResponse?: boolean | undefined;
  /** A response must carry its request's. */
  route?: readonly string[] | undefined;
}

export interface MessageMatch {
  type?: MessageType | undefined;
  /** May hold `*` and `?`. */
  topic?: string | undefined;
  matchtag?: number | undefined;
}

export interface RpcOptions {
  nodeid?: number | undefined;
}

/** A connection to an instance, after flux_open(3). */
export interface Handle {
  readonly uri: string;
  /** The rank that it is connected to. */
  readonly rank: number;
  readonly size: number;
  /** Changes with each reconnect. */
  readonly identity: string;
  /** For the caller's own use. A clone starts with an empty one. */
  readonly aux: Map<unknown, unknown>;

  attr(name: string): Promise<string>;
  send(message: Message): Promise<void>;
  /** The oldest matching message that no RPC or event listener took. */
  recv(match?: MessageMatch): Promise<Message>;
  /** Yields each response's payload until ENODATA. */
  rpc<T = unknown>(
    topic: string,
    payload: unknown,
    options: RpcOptions & { streaming: true },
  ): AsyncIterableIterator<T>;
  rpc<T = unknown>(topic: string, payload?: unknown, options?: RpcOptions): Promise<T>;
  /** Events whose topic starts with `prefix` go to `listener`, or without one to `recv`. */
  subscribe(prefix: string, listener?: (event: Message) => void): Promise<void>;
  /** Undoes this handle's latest subscription to `prefix`. */
  unsubscribe(prefix: string): Promise<void>;
  publish(topic: string, payload?: unknown): Promise<void>;
  /** Sets the callback for a lost connection. It may call `reconnect`; if not, whatever is pending then fails. */
  onError(callback: ((error: Error & { code: string }) => unknown) | undefined): void;
  /** Shares the connection, which stays open until the last of its handles is closed. */
  clone(): Handle;
  /** A new connection and identity, with the same subscriptions. */
  reconnect(): Promise<void>;
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}
