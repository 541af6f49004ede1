import type { Plan } from "./plan.js";
import type { Observer, Phase, RankReport } from "./report.js";

/** One rank's turn in a run. It holds its place among the `fanout` until its last stage is over. */
export interface Turn {
  readonly plan: Plan;
  readonly rank: number;
  readonly observer: Observer;
  /** No more commands start. */
  readonly stopped: AbortSignal;
  /** What has started is to end too. The reason is the number of the signal. */
  readonly interrupted: AbortSignal;
  enter(phase: Phase): void;
}

/**
 * Something that surrounds a rank's command, such as waiting for its host or checking it afterwards. `next` runs the
 * stages within, and last the command. It may be called again only after a report that says `unreachable`.
 */
export type Stage = (turn: Turn, next: () => Promise<RankReport>) => Promise<RankReport>;

/** The report of a rank whose command was never sent. */
export function unsent(
  { instance }: Plan,
  rank: number,
  outcome: RankReport["outcome"] = { kind: "cancelled" },
): RankReport {
  return { rank, host: instance.inventory.label(rank), outcome, timedOut: false, durationMs: 0 };
}

/** The report of a rank whose command had ended well when a signal cut `phase` short. */
export function interruptedIn(phase: Phase, report: RankReport, { interrupted }: Turn): RankReport {
  return { ...report, phase, outcome: { kind: "signalled", signal: interrupted.reason } };
}
