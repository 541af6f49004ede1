import type { Duplex } from "node:stream";
import { ignore } from "../base/async.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import { type Envelope, NODEID_ANY } from "../flux/envelope.js";
import { payloadObject } from "../flux/json.js";
import { StreamLink } from "../flux/link.js";
import { EXTENSION } from "../flux/rexec.js";
import type { Instance } from "../process/seam.js";
import { describingHandlers } from "./attributes.js";
import { Events } from "./events.js";
import { Call, type Handler, type Peer } from "./peer.js";
import { RexecService } from "./rexec.js";

/** Output stops far below this, so that a kill still gets through. Only piled-up answers reach it. */
const MOST_UNREAD_BYTES = 32 * 1024 * 1024;

interface BrokerOptions {
  handlers?: Record<string, Handler>;
  /** A command has been sent to `rank`, and its client is busy until `ended`. */
  onUse?(rank: number, ended: Promise<unknown>): void;
}

/** Serves an instance in Flux's protocol. Whoever can reach it is its owner. */
export class Broker {
  readonly #size: number;
  readonly #peers = new Set<Peer>();
  readonly #events = new Events(this.#peers, (peer) => this.#drop(peer));
  readonly #rexec: RexecService;
  readonly #handlers: Map<string, Handler>;

  constructor(instance: Instance, { handlers, onUse = ignore }: BrokerOptions = {}) {
    this.#size = instance.inventory.size;
    this.#rexec = new RexecService(instance, onUse);
    const all = {
      ...describingHandlers(instance),
      ...this.#events.handlers,
      ...this.#rexec.handlers,
      ...handlers,
    };
    this.#handlers = new Map(Object.entries(all));
  }

  accept(stream: Duplex): void {
    const peer: Peer = { link: new StreamLink(stream), subscriptions: [] };
    this.#peers.add(peer);
    peer.link.start({ onMessage: (message) => this.#receive(peer, message), onLoss: () => this.#drop(peer) });
    stream.write(Buffer.of(0));
  }

  endProcesses(): Promise<void> {
    return this.#rexec.stop();
  }

  close(): void {
    for (const peer of this.#peers) this.#drop(peer);
  }

  #receive(peer: Peer, message: Envelope): void {
    if (message.type === "event") this.#sendOrDrop(peer, () => this.#events.publish(message));
    else if (message.type === "request") void this.#answer(peer, message);
    if (peer.link.backlog < MOST_UNREAD_BYTES) return;
    peer.link.pause();
    void Promise.resolve(peer.link.congestion()).then(() => peer.link.resume());
  }

  /** What a peer sent may fit in its own frame, and yet leave no room in ours for the answer or the event. */
  #sendOrDrop(peer: Peer, send: () => void): void {
    try {
      send();
    } catch {
      this.#drop(peer);
    }
  }

  async #answer(peer: Peer, request: Envelope): Promise<void> {
    const call = new Call(peer, request, request.detail === NODEID_ANY ? 0 : request.detail);
    try {
      if (call.rank >= this.#size) throw new CodedError("EHOSTUNREACH", `there is no rank ${call.rank}`);
      const { topic = "" } = request;
      const handler = this.#handlers.get(topic);
      if (!handler)
        throw new CodedError("ENOSYS", `flux-start has no service for ${request.topic?.slice(0, 200)}`);
      const payload = payloadObject<Record<string, unknown>>(request);
      call.readsOutcomes = payload[EXTENSION.outcomes] === true;
      // In a signed request only what is signed counts, and we cannot read that.
      if (payload.signature !== undefined && topic in this.#rexec.handlers)
        throw new CodedError("EPERM", "flux-start cannot verify signatures");
      await handler(call, payload);
    } catch (error) {
      this.#sendOrDrop(peer, () => call.fail(codeOf(error), causeOf(error)));
    }
  }

  #drop(peer: Peer): void {
    if (!this.#peers.delete(peer)) return;
    peer.link.close();
    this.#rexec.onDisconnect(peer);
  }
}
