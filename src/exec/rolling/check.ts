import { onAbort } from "../../base/async.js";
import type { Plan, Stage, Turn } from "../plan.js";
import { type RankReport, rankCode } from "../report.js";
import { interruptedIn } from "../stage.js";
import { Task } from "../task.js";
import { isRefusal, Retries, reasonOf } from "./retry.js";

/** Of a failed check's output, the end is shown. */
const KEPT_BYTES = 16 * 1024;

/** The last try gets this long, even if it begins as the time runs out. */
const SHORTEST_MS = 2000;

type Check = Pick<Plan, "instance" | "command">;

/** After the command has succeeded, so must the check. It is tried for `limitMs`, and without that once. */
export function checkAfterwards(check: Check, limitMs: number | undefined): Stage {
  return async (turn, next) => {
    const report = await next();
    if (rankCode(report) !== 0) return report;
    turn.enter("checking");
    const retries = new Retries(limitMs ?? 0);
    let last: Attempt | undefined;
    while (!turn.interrupted.aborted) {
      const leftMs = limitMs && Math.max(retries.leftMs, SHORTEST_MS);
      const attempt = await tryOnce(turn, check, Math.min(leftMs ?? Infinity, turn.plan.timeout ?? Infinity));
      if (rankCode(attempt.report) === 0) return report;
      // A try that the end of the time cut short says less than the one before it.
      if (!last || !attempt.report.timedOut || retries.leftMs > 0) last = attempt;
      if (isRefusal(attempt.report.outcome) || !(await retries.again(turn.interrupted))) break;
    }
    if (!last || turn.interrupted.aborted) return interruptedIn("checking", report, turn);
    if (last.output.length > 0) await turn.observer.onOutput?.(turn.rank, "stderr", last.output);
    const { outcome, timedOut } = last.report;
    if (!("message" in outcome)) return { ...report, phase: "checking", outcome, timedOut };
    // "Unreachable" would say that the rank's own command had not run.
    const cause = reasonOf(outcome);
    const message = `the command ran, but its check could not: ${cause}`;
    return {
      ...report,
      phase: "checking",
      outcome: outcome.kind === "failed" ? { ...outcome, message } : { kind: "lost", cause, message },
    };
  };
}

interface Attempt {
  readonly report: RankReport;
  readonly output: Buffer;
}

async function tryOnce({ plan, rank, interrupted }: Turn, check: Check, timeout: number): Promise<Attempt> {
  let output = Buffer.alloc(0);
  const task = new Task(
    { ...plan, ...check, timeout: Number.isFinite(timeout) ? timeout : undefined },
    rank,
    undefined,
    {
      onOutput: (_rank, _stream, chunk) => {
        output = Buffer.concat([output, chunk]).subarray(-KEPT_BYTES);
        return undefined;
      },
    },
  );
  const report = await task.report.finally(onAbort(interrupted, () => void task.terminate()));
  return { report, output };
}
