import { invalid } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { type Envelope, envelope, FLAG, NODEID_ANY, payloadText, textPayload } from "../../flux/envelope.js";
import { jsonPayload, parseJson } from "../../flux/json.js";
import type { Message } from "./types.js";

const DETAIL = { request: "nodeid", response: "errnum", event: "sequence", control: "errnum" } as const;

export function toEnvelope(message: Message): Envelope {
  const { type, topic, payload, matchtag, route } = message;
  if (!Object.hasOwn(DETAIL, type))
    throw invalid(`a message's type is request, response, event or control, not ${type}`);
  if (type !== "control") checkTopic(topic);
  const detail = checkWord(message[DETAIL[type]], DETAIL[type]);
  const isErrorText = type === "response" && detail && typeof payload === "string";
  return envelope(type, {
    topic,
    route,
    detail,
    matchtag: checkWord(matchtag, "matchtag"),
    flags: (message.streaming ? FLAG.streaming : 0) | (message.noResponse ? FLAG.noResponse : 0),
    payload: Buffer.isBuffer(payload) ? payload : isErrorText ? textPayload(payload) : jsonPayload(payload),
  });
}

export function checkTopic(topic: unknown): void {
  if (typeof topic !== "string" || topic === "" || topic.includes("\0"))
    throw invalid("a message needs a topic");
}

export function checkWord(value: number | undefined, name: string): number | undefined {
  if (value === undefined || value === value >>> 0) return value;
  throw invalid(`${name} ${value} is not a whole number that fits in 32 bits`);
}

export function fromEnvelope(message: Envelope): Message {
  const { type, topic, matchtag, route, flags, detail } = message;
  return {
    type,
    topic,
    payload: readPayload(message),
    [DETAIL[type]]: type === "request" && detail === NODEID_ANY ? undefined : detail,
    matchtag,
    route,
    streaming: (flags & FLAG.streaming) !== 0,
    noResponse: (flags & FLAG.noResponse) !== 0,
  };
}

export function readPayload({ type, detail, payload }: Envelope): unknown {
  if (payload?.at(-1) !== 0) return payload;
  const text = payloadText(payload) as string;
  try {
    return type === "response" && detail !== 0 ? text : parseJson(text);
  } catch {
    return payload;
  }
}

export function traceLine(direction: string, { type, topic, detail, matchtag, payload }: Envelope): string {
  const where = type === "request" && detail === NODEID_ANY ? "any" : detail;
  const body = printable(payloadText(payload?.subarray(0, 2048)) ?? "");
  return `${direction} ${type} ${printable(topic ?? "")} ${DETAIL[type]}=${where} matchtag=${matchtag} ${body}\n`;
}
