import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { CodedError, codeOf, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

const BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";

export function badJobId(text: string, why = ""): Error {
  return invalid(`error parsing jobid: ${quoted(text)}${why}`);
}

// Scripts look for Flux's words, also about a job of Slurm's.
export function jobNotFound(id: string): CodedError {
  return new CodedError("ENOENT", `job ${id} not found`);
}

export function jobNotRunning(id: string, state?: string): CodedError {
  return invalid(`job ${id} is not currently running${state ? ` (it is ${state})` : ""}`);
}

/** Takes every spelling of RFC 19. */
export async function parseJobId(text: string): Promise<bigint> {
  // The prefix is that of a job's key in Flux's store.
  const trimmed = text.trim().replace(/^job\./, "");
  const id = /^[a-z]+(--?[a-z]+)+$|^[\u{1f000}-\u{1ffff}]+$/u.test(trimmed)
    ? await askFlux(trimmed)
    : decode(trimmed);
  if (id === undefined || id >= 2n ** 64n) throw badJobId(text);
  return id;
}

function decode(text: string): bigint | undefined {
  if (/^\d+$|^0x[\da-fA-F]+$/.test(text)) return BigInt(text);
  if (/^([\da-f]{1,4}\.){3}[\da-f]{1,4}$/i.test(text)) {
    return text.split(".").reduce((id, group) => (id << 16n) + BigInt(`0x${group}`), 0n);
  }
  const digits = [...(/^[f\u0192](.+)$/.exec(text)?.[1] ?? "?")].map((digit) => BASE58.indexOf(digit));
  return digits.includes(-1) ? undefined : digits.reduce((id, digit) => id * 58n + BigInt(digit), 0n);
}

/** Words and emoji need Flux's tables. */
async function askFlux(text: string): Promise<bigint | undefined> {
  try {
    const { stdout } = await promisify(execFile)("flux", ["job", "id", "--to=dec", text]);
    return decode(stdout.trim());
  } catch (error) {
    const missing = codeOf(error) === "ENOENT";
    throw badJobId(text, missing ? "; words and emoji need the flux command on PATH" : "");
  }
}
