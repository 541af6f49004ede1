export type MessageType = "request" | "response" | "event" | "control";

export const NODEID_ANY = 0xffffffff;
const USERID_UNKNOWN = 0xffffffff;
export const ROLE_OWNER_LOCAL = 5;

/** The flags of RFC 3 that we set. The codec has those that say which parts are present. */
export const FLAG = { noResponse: 4, streaming: 64 } as const;

/** A message as it is on the wire. */
export interface Envelope {
  readonly type: MessageType;
  readonly flags: number;
  /** Undefined where routing is off, which differs from an empty route. */
  readonly route: readonly string[] | undefined;
  readonly topic: string | undefined;
  readonly payload: Buffer | undefined;
  readonly userid: number;
  readonly rolemask: number;
  /** A request's nodeid, a response's errnum, or an event's sequence number. */
  readonly detail: number;
  readonly matchtag: number;
}

export function envelope(type: MessageType, fields: Partial<Envelope>): Envelope {
  return {
    type,
    flags: fields.flags ?? 0,
    route: fields.route ?? [],
    topic: fields.topic,
    payload: fields.payload,
    userid: fields.userid ?? USERID_UNKNOWN,
    rolemask: fields.rolemask ?? 0,
    detail: fields.detail ?? (type === "request" ? NODEID_ANY : 0),
    matchtag: fields.matchtag ?? 0,
  };
}

/** JSON and an error's text both travel with a closing NUL. */
export function textPayload(text: string): Buffer {
  return Buffer.from(`${text}\0`);
}

export function payloadText(payload: Buffer | undefined): string | undefined {
  return payload?.toString("utf8", 0, payload.length - Number(payload.at(-1) === 0));
}
