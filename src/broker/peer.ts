import { type Envelope, envelope, FLAG, ROLE_OWNER_LOCAL, textPayload } from "../flux/envelope.js";
import { errnumOf } from "../flux/errno.js";
import { errorOfOutcome } from "../flux/failure.js";
import type { StreamLink } from "../flux/link.js";
import type { Outcome } from "../process/seam.js";

export const OWNER = { userid: process.getuid?.() ?? 0, rolemask: ROLE_OWNER_LOCAL };

/** One client of the broker. */
export interface Peer {
  readonly link: StreamLink;
  /** Topic prefixes, each as often as it was subscribed to. */
  readonly subscriptions: string[];
  keptEnv?: { readonly number: string; readonly env: Readonly<Record<string, string>> };
}

/** A request, and the way to answer it. */
export class Call {
  readonly peer: Peer;
  readonly rank: number;
  /** The client is one of ours, and reads a process's end as a whole outcome. */
  readsOutcomes = false;
  /** Without its payload, so that a long-lived call keeps no buffer alive. */
  readonly #request: Envelope;

  constructor(peer: Peer, request: Envelope, rank: number) {
    this.peer = peer;
    this.rank = rank;
    this.#request = { ...request, payload: undefined };
  }

  get matchtag(): number {
    return this.#request.matchtag;
  }

  get streaming(): boolean {
    return (this.#request.flags & FLAG.streaming) !== 0;
  }

  respond(payload?: object): void {
    this.#send(0, payload && JSON.stringify(payload));
  }

  fail(code: string | undefined, text?: string): void {
    this.#send(errnumOf(code), text);
  }

  /** Answers for a process that has no wait status, or for any to a client that reads outcomes. */
  failAs(outcome: Outcome): void {
    const { code, text } = errorOfOutcome(outcome, this.readsOutcomes);
    this.fail(code, text);
  }

  #send(errnum: number, text: string | undefined): void {
    const { flags, route, topic, matchtag } = this.#request;
    if (flags & FLAG.noResponse) return;
    const payload = text ? textPayload(text) : undefined;
    this.peer.link.send(
      envelope("response", {
        ...OWNER,
        flags: flags & FLAG.streaming,
        route,
        topic,
        matchtag,
        payload,
        detail: errnum,
      }),
    );
  }
}

/** Answers through `call`, or throws the error to answer with. The payload's fields are unchecked. */
export type Handler = (call: Call, payload: Readonly<Record<string, unknown>>) => void | Promise<void>;
