import { CodedError } from "../base/errors.js";
import { type Envelope, payloadText, textPayload } from "./envelope.js";

// Job ids are JSON numbers beyond 2^53. They pass through JSON's own functions as marked strings.
const MARK = "\udbff bigint ";
const MARKED = /"\\udbff bigint (-?\d+)"/g;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Writes a bigint as an exact number. */
export function jsonPayload(value: unknown): Buffer | undefined {
  if (value === undefined) return undefined;
  try {
    // Several times as quick as with a replacer. It throws for a bigint, which is rare.
    return textPayload(JSON.stringify(value));
  } catch {
    const text = JSON.stringify(value, (_key, item) => (typeof item === "bigint" ? `${MARK}${item}` : item));
    return textPayload(text.replace(MARKED, "$1"));
  }
}

/** Reads an integer that a double would round as a bigint. */
export function parseJson(text: string): unknown {
  if (!/(^|[:,[])\s*-?\d{16}/.test(text)) return JSON.parse(text);
  const marked = text.replace(TOKEN, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? JSON.stringify(MARK + token) : token,
  );
  return JSON.parse(marked, (_key, item) =>
    typeof item === "string" && item.startsWith(MARK) ? BigInt(item.slice(MARK.length)) : item,
  );
}

/** The payload as an object, whose fields the caller has yet to check. None gives an empty one. */
export function payloadObject<T>({ payload, topic }: Envelope): Partial<T> {
  try {
    const value = parseJson(payloadText(payload) ?? "{}");
    if (typeof value === "object" && value !== null) return value;
  } catch {}
  throw new CodedError("EPROTO", `the payload of ${topic} is not a JSON object`);
}
