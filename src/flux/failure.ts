// How an outcome becomes an error response, and is read back from one.
import type { CodedError } from "../base/errors.js";
import { printable } from "../base/text.js";
import { lost } from "../process/outcome.js";
import type { Outcome } from "../process/seam.js";
import { EXTENSION } from "./rexec.js";

const CODES = {
  exited: "ENODATA",
  signalled: "ENODATA",
  unreachable: "EHOSTUNREACH",
  lost: "EHOSTUNREACH",
  cancelled: "ECANCELED",
};

/**
 * An error number cannot tell a command that never ran from one that may have. So flux-start, when it is asked
 * to, puts the whole outcome into the text of the error that ends the request. That also takes one message, not four.
 */
export function askForOutcomes(payload: object, ours: boolean): object {
  return ours ? { ...payload, [EXTENSION.outcomes]: true } : payload;
}

export function errorOfOutcome(outcome: Outcome, whole: boolean): { code: string; text: string | undefined } {
  const message = "message" in outcome ? outcome.message : undefined;
  const code = outcome.kind === "failed" ? outcome.code : CODES[outcome.kind];
  return { code, text: whole ? JSON.stringify({ [EXTENSION.outcomes]: outcome }) : message };
}

/** What an error response to an exec request means for its rank. */
export function outcomeOfError({ code, message: text }: CodedError, rank: number, started: boolean): Outcome {
  const whole = readWhole(text);
  if (whole) return whole;
  const message = printable(text);
  if (started || ["ECONNRESET", "ECANCELED", "ENODATA"].includes(code)) return lost(message);
  if (code === "EHOSTUNREACH") return { kind: "unreachable", message, code };
  // A multi-user Flux takes commands for rank 0 only from rank 0 itself.
  const cure = code === "EPERM" && rank === 0 ? "; run flux-exec from rank 0, or leave it out with -x 0" : "";
  return { kind: "failed", code, message: message + cure };
}

function readWhole(text: string): Outcome | undefined {
  try {
    return JSON.parse(text)[EXTENSION.outcomes];
  } catch {
    return undefined;
  }
}
