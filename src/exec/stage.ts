import { now } from "../base/clock.js";
import type { Plan, Turn } from "./plan.js";
import type { Phase, RankReport } from "./report.js";

/** Takes a rank through the plan's stages, and times their phases. `launch` sends the command, and tells of its start. */
export async function runStages(
  place: Omit<Turn, "enter">,
  launch: (onStart: () => void) => Promise<RankReport>,
): Promise<RankReport> {
  const phasesMs: Partial<Record<Phase, number>> = {};
  let current: { phase: Phase; since: number } | undefined;
  const switchTo = (phase: Phase | undefined): void => {
    if (current) phasesMs[current.phase] = (phasesMs[current.phase] ?? 0) + Math.round(now() - current.since);
    current = phase && { phase, since: now() };
  };
  const enter = (phase: Phase): void => {
    if (phase !== current?.phase) place.observer.onPhase?.(place.rank, phase);
    switchTo(phase);
  };
  const from = (at: number): Promise<RankReport> =>
    place.plan.stages?.[at]?.({ ...place, enter }, () => from(at + 1)) ?? launch(() => switchTo(undefined));
  const report = await from(0);
  switchTo(undefined);
  return { ...report, phasesMs };
}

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
