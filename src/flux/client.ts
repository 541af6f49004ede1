import { ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { IdAllocator } from "../idset/allocator.js";
import { type Envelope, envelope, FLAG, NODEID_ANY, payloadText } from "./envelope.js";
import { errorFromWire } from "./errno.js";
import { jsonPayload, payloadObject } from "./json.js";
import type { Link } from "./link.js";

/** Those below are left for requests that a caller makes by hand. */
const FIRST_MATCHTAG = 2 ** 20;

export interface Request {
  topic: string;
  /** JSON, or a Buffer to send as it is. */
  payload?: unknown;
  nodeid?: number | undefined;
  streaming?: boolean | undefined;
  /** Fail on a reconnect, instead of staying pending. Default true. */
  tracked?: boolean | undefined;
}

export interface Responder {
  onResponse(response: Envelope): void;
  /** Ends the RPC. A stream that went well ends with ENODATA. */
  onError(error: CodedError): void;
}

interface ClientHooks {
  /** Whatever is not the response to a pending RPC. */
  onMessage(message: Envelope): void;
  /** Pending RPCs fail afterwards, unless this has reconnected. */
  onLoss(cause: CodedError): Promise<void> | void;
  onTraffic?: ((direction: ">" | "<", message: Envelope) => void) | undefined;
}

/** RPCs as in RFC 6, over a link that can be replaced. */
export class FluxClient {
  hooks: ClientHooks = { onMessage: ignore, onLoss: ignore };
  readonly #tags = new IdAllocator();
  readonly #pending = new Map<number, { request: Request; responder: Responder }>();
  #link: Link | undefined;
  #failure = new CodedError("ENOTCONN", "the handle is not connected");
  #holds = 0;

  /** The topic of each RPC that has not ended, by matchtag. */
  get unfinished(): [number, string][] {
    return [...this.#pending].map(([tag, { request }]) => [tag, request.topic]);
  }

  use(link: Link): void {
    this.#link?.close();
    this.#failPending(new CodedError("ECONNRESET", "the connection to the broker was replaced"), true);
    this.#link = link;
    link.start({ onMessage: (message) => this.#receive(message), onLoss: (cause) => void this.#lose(cause) });
  }

  send(message: Envelope): void {
    if (!this.#link) throw this.#failure;
    this.hooks.onTraffic?.(">", message);
    this.#link.send(message);
  }

  congestion(): Promise<void> | undefined {
    return this.#link?.congestion();
  }

  /** Stops reading until every hold has been let go. Flux has no other flow control for output. */
  hold(): () => void {
    if (this.#holds++ === 0) this.#link?.pause();
    return () => {
      if (--this.#holds === 0) this.#link?.resume();
    };
  }

  /** Returns the matchtag. The responder is never called before that. */
  request(request: Request, responder: Responder): number {
    const matchtag = FIRST_MATCHTAG + this.#tags.alloc();
    this.#pending.set(matchtag, { request, responder });
    try {
      this.send(requestEnvelope(request, request.streaming ? FLAG.streaming : 0, matchtag));
    } catch (error) {
      queueMicrotask(() => this.#retire(matchtag)?.onError(error as CodedError));
    }
    return matchtag;
  }

  call<T = unknown>(topic: string, payload?: unknown, nodeid?: number): Promise<Partial<T>> {
    const response = new Promise<Envelope>((onResponse, onError) =>
      this.request({ topic, payload, nodeid }, { onResponse, onError }),
    );
    return response.then(payloadObject<T>);
  }

  /** A request that has no response, and so no way to fail. */
  notify(topic: string, payload: unknown, nodeid?: number): void {
    if (this.#link) this.send(requestEnvelope({ topic, payload, nodeid }, FLAG.noResponse, 0));
  }

  async attribute(name: string, nodeid?: number): Promise<string> {
    return String((await this.call<{ value: string }>("attr.get", { name }, nodeid)).value);
  }

  close(): void {
    this.#link?.close();
    this.#link = undefined;
    this.#failure = new CodedError("ECANCELED", "the handle was closed");
    this.#failPending(this.#failure, false);
  }

  #receive(message: Envelope): void {
    this.hooks.onTraffic?.("<", message);
    const { type, matchtag, detail } = message;
    const pending = type === "response" ? this.#pending.get(matchtag) : undefined;
    if (!pending) {
      this.hooks.onMessage(message);
      return;
    }
    if (detail !== 0 || !pending.request.streaming) this.#retire(matchtag);
    if (detail !== 0) pending.responder.onError(errorFromWire(detail, payloadText(message.payload)));
    else pending.responder.onResponse(message);
  }

  async #lose(cause: CodedError): Promise<void> {
    this.#link = undefined;
    this.#failure = cause;
    this.#failPending(cause, true);
    await this.hooks.onLoss(cause);
    if (!this.#link) this.#failPending(cause, false);
  }

  #failPending(cause: CodedError, onlyTracked: boolean): void {
    for (const [matchtag, { request }] of [...this.#pending]) {
      if (!onlyTracked || request.tracked !== false) this.#retire(matchtag)?.onError(cause);
    }
  }

  #retire(matchtag: number): Responder | undefined {
    const responder = this.#pending.get(matchtag)?.responder;
    this.#pending.delete(matchtag);
    this.#tags.free(matchtag - FIRST_MATCHTAG);
    return responder;
  }
}

function requestEnvelope(
  { topic, payload, nodeid = NODEID_ANY }: Request,
  flags: number,
  matchtag: number,
): Envelope {
  const bytes = Buffer.isBuffer(payload) ? payload : jsonPayload(payload);
  return envelope("request", { topic, payload: bytes, flags, detail: nodeid, matchtag });
}
