import type { RankReport } from "../exec/report.js";
import { describeSignal } from "../process/signals.js";

/** How a rank ended, in the summary's words. Undefined for success. */
export function verdictOf({
  outcome,
  timedOut,
  inputLoss,
}: Pick<RankReport, "outcome" | "timedOut" | "inputLoss">): string | undefined {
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
