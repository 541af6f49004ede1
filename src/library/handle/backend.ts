import { setMaxListeners } from "node:events";
import { ignore, onAbort, unlessAborted } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import type { Destination } from "../../connect/destination.js";
import { instanceAt, type OpenedInstance, openedAt } from "../../connect/open.js";
import { resolveUri } from "../../connect/schemes.js";
import { FluxClient } from "../../flux/client.js";
import type { Envelope } from "../../flux/envelope.js";
import { FluxInstance } from "../../flux/instance.js";
import type { Link } from "../../flux/link.js";
import type { Instance } from "../../process/seam.js";
import { Mailbox } from "./mailbox.js";
import { fromEnvelope, traceLine } from "./message.js";
import type { Message, OpenOptions } from "./types.js";

/** What each handle has for itself, and its backend has to know. */
export interface HandleState {
  readonly subscriptions: { prefix: string; listener: ((event: Message) => void) | undefined }[];
  onError: ((error: CodedError) => unknown) | undefined;
}

/** What a handle and its clones share: the connection and the instance behind it. */
export class Backend {
  readonly uri: string;
  readonly options: OpenOptions;
  readonly client = new FluxClient();
  readonly mailbox = new Mailbox();
  readonly handles = new Set<HandleState>();
  /** Set where there is a broker at the other end. */
  broker: FluxInstance | undefined;
  /** Why there is no connection, after a loss. */
  failure: CodedError | undefined;
  readonly #destination: Destination;
  #identity: string | undefined;
  #connected: Promise<void> | undefined;
  #reconnecting: Promise<void> | undefined;
  /** Whether `broker` was described over a connection that is still up. */
  #described = false;
  readonly #closing = new AbortController();

  static async open(uri: string, options: OpenOptions): Promise<Backend> {
    const backend = new Backend(uri, options, await resolveUri(uri, options));
    try {
      if (backend.#destination.kind !== "direct") await backend.connected();
      return backend;
    } catch (error) {
      await backend.close();
      throw error;
    }
  }

  private constructor(uri: string, options: OpenOptions, destination: Destination) {
    this.uri = uri;
    this.options = options;
    this.#destination = destination;
    setMaxListeners(0, this.#closing.signal);
    this.client.hooks = {
      onMessage: (message) => this.#deliver(message),
      onLoss: (cause) => this.#report(cause),
      onTraffic: options.trace
        ? (direction, message) => process.stderr.write(traceLine(direction, message))
        : undefined,
    };
  }

  get instance(): Instance {
    return instanceAt(this.#destination, this.broker);
  }

  get isLoop(): boolean {
    return this.#destination.kind === "loop";
  }

  get identity(): string {
    this.#identity ??= crypto.randomUUID();
    return this.#identity;
  }

  /** Whether the broker is told of subscriptions. */
  get subscribes(): boolean {
    return !this.options.testNoSub && !this.isLoop;
  }

  connected(): Promise<void> {
    this.#connected ??= this.#connect();
    return this.#connected;
  }

  /** On a broker a run gets a connection of its own, since holding back its output stops all else there. */
  async lend<T>(use: (opened: OpenedInstance) => Promise<T>): Promise<T> {
    // The instance is the handle's to close, and outlives the run.
    const useWith = (broker: FluxInstance | undefined): Promise<T> =>
      use(openedAt(this.#destination, { broker, options: this.options, close: async () => {} }));
    if (!this.broker) return useWith(undefined);
    const client = new FluxClient();
    client.hooks.onTraffic = this.client.hooks.onTraffic;
    client.use(await this.#link());
    const stopListening = onAbort(this.#closing.signal, () => client.close());
    try {
      // After a loss, another broker with other hosts may be listening at the same URI.
      return await useWith(this.#described ? this.broker.over(client) : await FluxInstance.describe(client));
    } finally {
      stopListening();
      client.close();
    }
  }

  /** Holds output back until its reader wants more, or the handle closes: a command's end lies behind its output. */
  untilClosed(wanted: Promise<void> | undefined): Promise<void> | undefined {
    return wanted && unlessAborted(wanted, this.#closing.signal).catch(ignore);
  }

  reconnect(): Promise<void> {
    this.#reconnecting ??= this.#reconnect().finally(() => {
      this.#reconnecting = undefined;
    });
    return this.#reconnecting;
  }

  async #reconnect(): Promise<void> {
    await this.#connected;
    await this.#connect();
    this.#connected = Promise.resolve();
    this.#identity = undefined;
    const wanted = this.subscribes ? this.#subscriptions : [];
    await Promise.all(wanted.map(({ prefix }) => this.client.call("event.subscribe", { topic: prefix })));
  }

  async close(): Promise<void> {
    if (this.options.matchDebug) {
      for (const [tag, topic] of this.client.unfinished)
        process.stderr.write(`MATCHDEBUG: leaked matchtag ${tag} (${topic})\n`);
    }
    this.#closing.abort();
    this.client.close();
    await this.#destination.close();
  }

  get #subscriptions(): HandleState["subscriptions"] {
    return [...this.handles].flatMap((handle) => handle.subscriptions);
  }

  async #link(): Promise<Link> {
    const link = await this.#destination.openLink();
    if (!this.#closing.signal.aborted) return link;
    link.close();
    throw new CodedError("ECANCELED", "the handle was closed");
  }

  async #connect(): Promise<void> {
    this.#described = false;
    this.client.use(await this.#link());
    this.failure = undefined;
    if (this.#destination.kind !== "broker") return;
    this.broker = await FluxInstance.describe(this.client);
    this.#described = this.failure === undefined;
  }

  #deliver(envelope: Envelope): void {
    const message = fromEnvelope(envelope);
    const subscriptions = message.type === "event" ? this.#subscriptions : [];
    const matching = subscriptions.filter(({ prefix }) => message.topic?.startsWith(prefix));
    // In a task of its own, so that a listener that throws does not upset the connection.
    for (const { listener } of matching) if (listener) queueMicrotask(() => listener(message));
    if (matching.length === 0 || matching.some(({ listener }) => !listener)) this.mailbox.put(message);
  }

  async #report(cause: CodedError): Promise<void> {
    this.failure = cause;
    this.#described = false;
    await Promise.all(
      [...this.handles].map(async (handle) => handle.onError?.(cause)).map((call) => call.catch(ignore)),
    );
    if (this.failure) this.mailbox.fail(cause);
  }
}
