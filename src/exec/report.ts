import { EXIT_TIMED_OUT, exitCodeOf } from "../process/outcome.js";
import type { Outcome, Started, StreamName } from "../process/seam.js";
import { signalName } from "../process/signals.js";

/** What a rank may be busy with besides its command. */
export type Phase = "waiting" | "rebooting" | "checking";

/** How one rank ended. */
export interface RankReport {
  readonly rank: number;
  readonly host: string;
  readonly outcome: Outcome;
  readonly timedOut: boolean;
  /** From the command's start; 0 if it had none. */
  readonly durationMs: number;
  /** Why it could not get all of its input, for which it was killed or not started. */
  readonly inputLoss?: string | undefined;
  /** The phase in which it failed. The outcome is then that phase's, and not the command's. */
  readonly phase?: Phase | undefined;
  /** How long each phase took. Only in a run that can have phases. */
  readonly phasesMs?: Partial<Record<Phase, number>> | undefined;
}

/** Sees a run as it goes. */
export interface Observer {
  /** The rank's turn has come, and its host is being reached. */
  onTurn?(rank: number): void;
  onPhase?(rank: number, phase: Phase): void;
  onStart?(rank: number, started: Started): void;
  /** A promise holds the rank's output back until it resolves. */
  onOutput?(rank: number, stream: StreamName, chunk: Buffer): Promise<void> | undefined;
  onEnd?(report: RankReport): void;
  onWarning?(message: string): void;
}

/** The fields that the library's results and `--json` share. */
export interface RankStatus {
  rank: number;
  host: string;
  /** The rank's part in the exit status, or null if it never started. */
  exitCode: number | null;
  /** Such as `SIGTERM`, if a signal ended it. */
  signal: string | null;
  /** Why there is no status of the command's own to go by. */
  error: string | null;
  /** With `wait`, `reboot` or `check`: the phase in which it failed, if it did in one. */
  phase?: Phase | null;
  /** With those too: the milliseconds of each phase that it went through. */
  phasesMs?: Partial<Record<Phase, number>>;
}

export interface RankResult extends RankStatus {
  /** Empty if the run's output was iterated over. */
  stdout: Buffer;
  stderr: Buffer;
  durationMs: number;
}

export function rankCode({ outcome, timedOut, inputLoss }: RankReport): number {
  if (inputLoss && !("message" in outcome)) return 1;
  // What became of a lost command is not known, even if it was late.
  return timedOut && outcome.kind !== "lost" ? EXIT_TIMED_OUT : exitCodeOf(outcome);
}

export function rankStatus(report: RankReport): RankStatus {
  const { rank, host, outcome, phase = null, phasesMs } = report;
  return {
    rank,
    host,
    exitCode: outcome.kind === "cancelled" ? null : rankCode(report),
    signal: outcome.kind === "signalled" ? signalName(outcome.signal) : null,
    error: errorOf(report),
    ...(phasesMs && { phase, phasesMs }),
  };
}

function errorOf({ outcome, timedOut, inputLoss, phase }: RankReport): string | null {
  if ("message" in outcome) return outcome.message;
  if (phase === "checking") return timedOut ? "the check timed out" : "the check failed";
  if (phase === "rebooting") return "interrupted while rebooting";
  if (outcome.kind === "cancelled") return inputLoss ? `never started: ${inputLoss}` : "never started";
  return inputLoss ?? (timedOut ? "timed out" : null);
}
