import { deferred } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import type { Plan } from "../../exec/plan.js";
import { type RankReport, rankCode } from "../../exec/report.js";
import { IdSet } from "../../idset/idset.js";
import type { Presenter } from "../../output/presenter.js";
import { SIGNAL } from "../../process/signals.js";
import type { Logger } from "../logger.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { createProgress, withSummary } from "../run/presenters.js";
import { watchSignals } from "../run/signals.js";
import { Supervisor } from "../run/supervisor.js";
import type { Terminal } from "../terminal.js";

export interface RunnerOptions {
  readonly args: ExecArguments;
  readonly logger: Logger;
  readonly terminal: Terminal;
  /** A person types the lines. */
  readonly typed: boolean;
  /** Called for a signal that comes while a line is under way, before it is passed on to the hosts. */
  onSignal(signal: number): void;
  /** Called for each rank of a run. It has no report if the run was cut short. */
  onEnd(rank: number, report: RankReport | undefined): void;
}

export interface LineResult {
  readonly status: number;
  readonly failed: IdSet;
  readonly timedOut: boolean;
}

/** Runs the prompt's lines, each with its progress line and summary. A signal ends the line, and not the program. */
export class LineRunner {
  readonly #options: RunnerOptions;

  constructor(options: RunnerOptions) {
    this.#options = options;
  }

  /** Resolves to the number of a signal if that comes first. */
  async unlessSignalled<T>(work: Promise<T>): Promise<T | number> {
    const signalled = deferred<number>();
    const onSignal = (signal: number): void => {
      this.#options.onSignal(signal);
      signalled.resolve(signal);
    };
    const stopWatching = watchSignals(this.#options.logger, { onSignal });
    return Promise.race([work, signalled.promise]).finally(stopWatching);
  }

  async run(plan: Plan, display: Presenter, journal: Presenter = {}): Promise<LineResult> {
    const { logger, terminal, typed, onSignal, onEnd } = this.#options;
    const failed = IdSet.from(plan.ranks);
    let timedOut = false;
    const tracker: Presenter = {
      onEnd: (report) => {
        if (rankCode(report) === 0) failed.delete(report.rank);
        timedOut ||= report.timedOut;
        onEnd(report.rank, report);
      },
      finish: (unfinished) => {
        for (const rank of unfinished) onEnd(rank, undefined);
      },
    };
    const progress = await createProgress(plan, logger, terminal, typed);
    const killed = new CodedError("EINTR", "interrupted");
    const supervisor = new Supervisor(plan, logger, {
      presenters: [journal, tracker, progress, ...withSummary(display, plan, logger)],
      onForce: (run) => run.fail(killed, "kill"),
      onSignal: (signal, run) => {
        onSignal(signal);
        run.signal(signal);
      },
    });
    const status = await supervisor.wait().catch((error) => {
      if (error !== killed) throw error;
      return 128 + SIGNAL.KILL;
    });
    return { status, failed, timedOut };
  }
}
