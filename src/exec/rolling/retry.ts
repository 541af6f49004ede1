// What waiting, reboots and checks share: when to try again, and when not to.
import { rest } from "../../base/async.js";
import { now } from "../../base/clock.js";
import type { Outcome } from "../../process/seam.js";

/** Why a try failed. It leaves out "the command may have run", which would be read as about the user's command. */
export function reasonOf(outcome: Extract<Outcome, { message: string }>): string {
  return outcome.kind === "lost" ? outcome.cause : outcome.message;
}

/** The host or sudo has turned us down, or had a question that went unanswered. Trying again could lock the account. */
export function isRefusal(outcome: Outcome): boolean {
  const code = outcome.kind === "unreachable" || outcome.kind === "failed" ? outcome.code : undefined;
  return (
    code === "EKEYREJECTED" ||
    (outcome.kind === "unreachable" && /^E(ACCES|NOTTY|CANCELED)$/.test(code ?? ""))
  );
}

/** The tries of one phase: quick at first, then every few seconds, and one last when the time is up. */
export class Retries {
  readonly #end: number;
  #gapMs = 250;

  constructor(limitMs: number) {
    this.#end = now() + limitMs;
  }

  get leftMs(): number {
    return Math.max(0, this.#end - now());
  }

  /** Waits for the next try. False if there is to be none. */
  async again(signal: AbortSignal, gapMs = this.#gapMs): Promise<boolean> {
    if (this.leftMs === 0) return false;
    await rest(Math.min(gapMs, Math.ceil(this.leftMs)), signal);
    this.#gapMs = Math.min(2 * this.#gapMs, 3000);
    return !signal.aborted;
  }
}
