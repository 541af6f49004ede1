import type { RankReport } from "../exec/report.js";
import { describeSignal } from "../process/signals.js";

export type Ending = Pick<RankReport, "outcome" | "timedOut" | "inputLoss" | "phase">;

/** How a rank ended, in the summary's words. Undefined for success. */
export function verdictOf(report: Ending): string | undefined {
  const { phase, outcome } = report;
  if (phase === "checking") return `Check failed: ${plainVerdict(report)}`;
  if (phase !== "rebooting") return plainVerdict(report);
  if (outcome.kind === "signalled") return `${plainVerdict(report)} while rebooting`;
  return outcome.kind === "lost" ? "Did not come back" : "Did not go down";
}

function plainVerdict({ outcome, timedOut, inputLoss }: Ending): string | undefined {
  if (inputLoss && (outcome.kind === "exited" || outcome.kind === "signalled")) return "Input cut off";
  if (timedOut && outcome.kind !== "lost") return "Timed out";
  switch (outcome.kind) {
    case "exited":
      return outcome.code === 0 ? undefined : `Exit ${outcome.code}`;
    case "signalled":
      return describeSignal(outcome.signal);
    case "failed":
      return "Failed to start";
    case "unreachable":
      return "Unreachable";
    case "lost":
      return "Connection lost";
    case "cancelled":
      return "Never started";
  }
}
