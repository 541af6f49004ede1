import { CodedError, invalid } from "../../base/errors.js";
import { checkNames } from "../../base/options.js";
import { SYSTEM_URI } from "../../connect/schemes.js";
import type { Responder } from "../../flux/client.js";
import { Backend, type HandleState } from "./backend.js";
import { checkTopic, checkWord, readPayload, toEnvelope } from "./message.js";
import { ResponseStream } from "./stream.js";
import type { Handle, Message, MessageMatch, OpenOptions, RpcOptions } from "./types.js";

const backends = new WeakMap<object, Backend>();

const KNOWN: Record<keyof OpenOptions, true> = {
  user: true,
  identity: true,
  sshConfig: true,
  sshOptions: true,
  jump: true,
  transport: true,
  askPass: true,
  connectTimeout: true,
  workers: true,
  prompt: true,
  helper: true,
  hostfileFormat: true,
  trace: true,
  matchDebug: true,
  nonblock: true,
  testNoSub: true,
  rpcTrack: true,
  onWarning: true,
  onVerbose: true,
};

/** Opens `uri`; without one, FLUX_URI or else the system's Flux instance. */
export async function open(uri?: string, options: OpenOptions = {}): Promise<Handle> {
  const { node } = process.versions;
  if (Number.parseInt(node, 10) < 20)
    throw new CodedError("ENOTSUP", `flux-exec needs Node 20 or later, and this is Node ${node}`);
  checkNames("open", options, Object.keys(KNOWN));
  return new OpenHandle(await Backend.open(uri ?? (process.env.FLUX_URI || SYSTEM_URI), options));
}

/** @internal */
export function backendOf(handle: Handle): Backend {
  const backend = backends.get(handle);
  if (!backend)
    throw handle instanceof OpenHandle
      ? new CodedError("EBADF", "the handle is closed")
      : invalid("that is not a handle from open()");
  return backend;
}

class OpenHandle implements Handle {
  readonly aux = new Map<unknown, unknown>();
  readonly #backend: Backend;
  readonly #state: HandleState = { subscriptions: [], onError: undefined };
  readonly #pending = new Set<Responder>();

  constructor(backend: Backend) {
    this.#backend = backend;
    backend.handles.add(this.#state);
    backends.set(this, backend);
  }

  get uri(): string {
    return this.#backend.uri;
  }

  get rank(): number {
    return this.#backend.broker?.description.rank ?? 0;
  }

  get size(): number {
    return this.#backend.isLoop ? 1 : this.#backend.instance.inventory.size;
  }

  get identity(): string {
    return this.#backend.identity;
  }

  async attr(name: string): Promise<string> {
    const backend = await this.#ready();
    if (backend.isLoop && (name === "rank" || name === "size")) return String(this[name]);
    const missing = new CodedError("ENOENT", `there is no attribute ${name}`);
    if (backend.isLoop) throw missing;
    return backend.client
      .attribute(name)
      .catch((error) => Promise.reject(error.code === "ENOENT" ? missing : error));
  }

  async send(message: Message): Promise<void> {
    const envelope = toEnvelope(message);
    const { client, options } = await this.#ready();
    for (let congestion = client.congestion(); congestion; congestion = client.congestion()) {
      if (options.nonblock)
        throw new CodedError("EAGAIN", "the broker has not yet taken what was sent before");
      await congestion;
    }
    client.send(envelope);
  }

  async recv(match: MessageMatch = {}): Promise<Message> {
    const { mailbox, options, failure } = await this.#ready();
    const message = mailbox.take(match);
    if (message) return message;
    if (failure) throw failure;
    if (options.nonblock) throw new CodedError("EAGAIN", "no message is waiting");
    return mailbox.wait(match, this);
  }

  rpc<T>(
    topic: string,
    payload: unknown,
    options: RpcOptions & { streaming: true },
  ): AsyncIterableIterator<T>;
  rpc<T>(topic: string, payload?: unknown, options?: RpcOptions): Promise<T>;
  rpc(
    topic: string,
    payload?: unknown,
    { nodeid, streaming }: RpcOptions & { streaming?: boolean } = {},
  ): unknown {
    if (!streaming)
      return new Promise(
        (resolve, reject) => void this.#request(topic, payload, nodeid, false, resolve, reject),
      );
    const stream = new ResponseStream();
    void this.#request(topic, payload, nodeid, true, stream.push.bind(stream), stream.end.bind(stream));
    return stream.read();
  }

  async subscribe(prefix: string, listener?: (event: Message) => void): Promise<void> {
    const { client, subscribes } = await this.#ready();
    const { subscriptions } = this.#state;
    const subscription = { prefix, listener };
    // First, since an event may come in the same read as the broker's answer.
    subscriptions.push(subscription);
    try {
      if (subscribes) await client.call("event.subscribe", { topic: prefix });
    } catch (error) {
      // `unsubscribe` may have taken it meanwhile.
      const at = subscriptions.indexOf(subscription);
      if (at >= 0) subscriptions.splice(at, 1);
      throw error;
    }
  }

  async unsubscribe(prefix: string): Promise<void> {
    const { client, subscribes, options } = await this.#ready();
    const at = this.#state.subscriptions.findLastIndex((subscription) => subscription.prefix === prefix);
    if (at < 0 && options.testNoSub) return;
    if (at < 0) throw new CodedError("ENOENT", `this handle is not subscribed to ${prefix}`);
    this.#state.subscriptions.splice(at, 1);
    if (subscribes) await client.call("event.unsubscribe", { topic: prefix });
  }

  publish(topic: string, payload?: unknown): Promise<void> {
    return this.send({ type: "event", topic, payload });
  }

  onError(callback: HandleState["onError"]): void {
    this.#state.onError = callback;
  }

  clone(): Handle {
    return new OpenHandle(backendOf(this));
  }

  async reconnect(): Promise<void> {
    await backendOf(this).reconnect();
  }

  async close(): Promise<void> {
    if (!backends.delete(this)) return;
    const { handles, mailbox, client, subscribes } = this.#backend;
    const closed = new CodedError("ECANCELED", "the handle was closed");
    handles.delete(this.#state);
    mailbox.fail(closed, this);
    for (const responder of this.#pending) responder.onError(closed);
    if (handles.size === 0) return this.#backend.close();
    for (const { prefix } of subscribes ? this.#state.subscriptions : [])
      client.notify("event.unsubscribe", { topic: prefix });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #ready(): Promise<Backend> {
    await backendOf(this).connected();
    return backendOf(this);
  }

  async #request(
    topic: string,
    payload: unknown,
    nodeid: number | undefined,
    streaming: boolean,
    deliver: (value: unknown, bytes: number) => void,
    fail: (error: unknown) => void,
  ): Promise<void> {
    const responder: Responder = {
      onResponse: (response) => {
        if (!streaming) this.#pending.delete(responder);
        deliver(readPayload(response), response.payload?.length ?? 0);
      },
      onError: (error) => this.#pending.delete(responder) && fail(error),
    };
    try {
      checkTopic(topic);
      checkWord(nodeid, "nodeid");
      const { client, options } = await this.#ready();
      this.#pending.add(responder);
      client.request({ topic, payload, nodeid, streaming, tracked: options.rpcTrack === true }, responder);
    } catch (error) {
      fail(error);
    }
  }
}
