import { rest } from "../../base/async.js";
import { now } from "../../base/clock.js";
import type { Outcome } from "../../process/seam.js";
import { type Stage, unsent } from "../stage.js";

/** How a host fails that is down or on its way up. A refused login or key, or a bad configuration, is not among them. */
const NOT_YET =
  /^E(CONN(REFUSED|RESET)|TIMEDOUT|(HOST|NET)(UNREACH|DOWN)|NOTFOUND|ADDRNOTAVAIL|PIPE|PROXY|AGAIN)$/;

export function mayPass(outcome: Outcome): boolean {
  return outcome.kind === "unreachable" && NOT_YET.test(outcome.code ?? "");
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
export class Patience {
  readonly #end: number;
  #gapMs = 250;

  constructor(limitMs: number) {
    this.#end = now() + limitMs;
  }

  get leftMs(): number {
    return Math.max(0, this.#end - now());
  }

  /** Waits for the next try. False if there is to be none. */
  async again(signal: AbortSignal): Promise<boolean> {
    if (this.leftMs === 0) return false;
    await rest(Math.min(this.#gapMs, Math.ceil(this.leftMs)), signal);
    this.#gapMs = Math.min(2 * this.#gapMs, 3000);
    return !signal.aborted;
  }
}

/** Keeps trying a host that cannot be reached yet. Nothing has been sent to such a host. */
export function waitForHost(limitMs: number): Stage {
  return async (turn, next) => {
    const patience = new Patience(limitMs);
    for (;;) {
      const report = await next();
      if (!mayPass(report.outcome)) return report;
      turn.enter("waiting");
      if (await patience.again(turn.stopped)) continue;
      return turn.stopped.aborted ? unsent(turn.plan, turn.rank) : { ...report, phase: "waiting" };
    }
  };
}
