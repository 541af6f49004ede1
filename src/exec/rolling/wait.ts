import type { Outcome } from "../../process/seam.js";
import type { Stage } from "../plan.js";
import { unsent } from "../stage.js";
import { Retries } from "./retry.js";

/** How a host fails that is down or on its way up. A refused login or key, or a bad configuration, is not among them. */
const NOT_YET =
  /^E(CONN(REFUSED|RESET)|TIMEDOUT|(HOST|NET)(UNREACH|DOWN)|NOTFOUND|ADDRNOTAVAIL|PIPE|PROXY|AGAIN)$/;

/** Whether the host could not be reached for a reason that may go away by itself. */
export function mayPass(outcome: Outcome): boolean {
  return outcome.kind === "unreachable" && NOT_YET.test(outcome.code ?? "");
}

/** Keeps trying a host that cannot be reached yet. Nothing has been sent to such a host. */
export function waitForHost(limitMs: number): Stage {
  return async (turn, next) => {
    const retries = new Retries(limitMs);
    for (;;) {
      const report = await next();
      if (!mayPass(report.outcome)) return report;
      turn.enter("waiting");
      if (await retries.again(turn.stopped)) continue;
      return turn.stopped.aborted ? unsent(turn.plan, turn.rank) : { ...report, phase: "waiting" };
    }
  };
}
