import type { FluxInstance } from "../flux/instance.js";
import type { Command, Instance, Outcome } from "../process/seam.js";
import type { ExecOptions } from "./options.js";
import type { Observer, Phase, RankReport } from "./report.js";

/** Where a run's commands go. */
export interface Placement {
  readonly instance: Instance;
  /** Set where there is a broker. Unlike `instance`, it is never behind sudo. */
  readonly broker: FluxInstance | undefined;
  readonly ranks: readonly number[];
}

/** A run in which everything that can be checked has been, and nothing has started. */
export interface Plan extends Placement, Pick<ExecOptions, "fanout" | "timeout" | "pause"> {
  readonly command: Command;
  /** The ranks as the user who logs in, with no sudo. */
  readonly login: Instance;
  /** Adds sudo and the sending of a long script. `instance` is `reach(login)`. */
  reach(login: Instance): Instance;
  /** After more failures than this, no more ranks start. */
  readonly maxFailures?: number | undefined;
  /** Asked at the first failure, if `waiting` ranks have yet to get their command. None does until it resolves. */
  readonly mayGoOn?: ((report: RankReport, waiting: number) => Promise<boolean>) | undefined;
  /** The command's stdin starts with a long script, which only `instance` sends. */
  readonly scriptOnStdin?: boolean;
  /** About how much a rank is sent other than on stdin. */
  readonly bytes?: number | undefined;
  readonly stages?: readonly Stage[] | undefined;
  readonly audit?: Audit | undefined;
}

/** Logs that a rank, or with none only this machine, is about to get the command. After an outcome, it must not be sent. */
export type Audit = (rank: number | undefined, stopped: AbortSignal) => Promise<Outcome | undefined>;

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
