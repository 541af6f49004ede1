import { CodedError } from "../base/errors.js";
import { type Envelope, envelope } from "../flux/envelope.js";
import { text } from "./fields.js";
import { type Handler, OWNER, type Peer } from "./peer.js";

/** An event cannot be slowed like a command, so a subscriber this far behind is dropped. */
const MOST_BEHIND_BYTES = 64 * 1024 * 1024;

export class Events {
  readonly #peers: ReadonlySet<Peer>;
  readonly #drop: (peer: Peer) => void;
  #sequence = 0;

  readonly handlers: Record<string, Handler> = {
    "event.subscribe": (call, { topic }) => {
      call.peer.subscriptions.push(text(topic, "topic"));
      call.respond();
    },
    "event.unsubscribe": (call, { topic }) => {
      const at = call.peer.subscriptions.indexOf(text(topic, "topic"));
      if (at < 0) throw new CodedError("ENOENT", "there is no such subscription");
      call.peer.subscriptions.splice(at, 1);
      call.respond();
    },
    "event.publish": (call, { topic, payload }) => {
      const bytes = payload === undefined ? undefined : Buffer.from(text(payload, "payload"), "base64");
      call.respond({ seq: this.publish({ topic: text(topic, "topic"), payload: bytes }) });
    },
  };

  constructor(peers: ReadonlySet<Peer>, drop: (peer: Peer) => void) {
    this.#peers = peers;
    this.#drop = drop;
  }

  publish({ topic = "", payload }: Pick<Envelope, "topic" | "payload">): number {
    const event = envelope("event", { ...OWNER, topic, payload, detail: ++this.#sequence });
    for (const peer of this.#peers) {
      if (!peer.subscriptions.some((prefix) => topic.startsWith(prefix))) continue;
      if (peer.link.backlog > MOST_BEHIND_BYTES) this.#drop(peer);
      else peer.link.send(event);
    }
    return this.#sequence;
  }
}
