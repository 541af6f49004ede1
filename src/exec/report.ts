import { EXIT_TIMED_OUT, exitCodeOf } from "../process/outcome.js";
import type { Outcome, Started, StreamName } from "../process/seam.js";
import { signalName } from "../process/signals.js";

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
}

/** Sees a run as it goes. */
export interface Observer {
  /** The rank's turn has come, and its host is being reached. */
  onTurn?(rank: number): void;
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
}

export function rankCode({ outcome, timedOut, inputLoss }: RankReport): number {
  if (inputLoss && !("message" in outcome)) return 1;
  // What became of a lost command is not known, even if it was late.
  return timedOut && outcome.kind !== "lost" ? EXIT_TIMED_OUT : exitCodeOf(outcome);
}

export function rankStatus(report: RankReport): RankStatus {
  const { rank, host, outcome } = report;
  return {
    rank,
    host,
    exitCode: outcome.kind === "cancelled" ? null : rankCode(report),
    signal: outcome.kind === "signalled" ? signalName(outcome.signal) : null,
    error: errorOf(report),
  };
}

function errorOf({ outcome, timedOut, inputLoss }: RankReport): string | null {
  if ("message" in outcome) return outcome.message;
  if (outcome.kind === "cancelled") return inputLoss ? `never started: ${inputLoss}` : "never started";
  return inputLoss ?? (timedOut ? "timed out" : null);
}
