import { deferred } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import type { Plan } from "../../exec/plan.js";
import { type RankReport, rankCode } from "../../exec/report.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import type { Presenter } from "../../output/presenter.js";
import { SIGNAL } from "../../process/signals.js";
import { combine, createProgress, createSummary, withMovedWarning } from "../exec/presenters.js";
import { tellOfSurvivors, watchSignals } from "../exec/signals.js";
import type { ExecArguments } from "../options/flux-exec.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";

export interface RunnerOptions {
  readonly args: ExecArguments;
  readonly voice: Voice;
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
    const stopWatching = watchSignals(this.#options.voice, { onSignal, onInsist() {}, onSurvival() {} });
    return Promise.race([work, signalled.promise]).finally(stopWatching);
  }

  async run(plan: Plan, display: Presenter): Promise<LineResult> {
    const { args, voice, terminal, typed, onEnd } = this.#options;
    const unfinished = IdSet.from(plan.ranks);
    const failed = IdSet.from(plan.ranks);
    let timedOut = false;
    const tracker: Presenter = {
      onEnd: (report) => {
        unfinished.delete(report.rank);
        if (rankCode(report) === 0) failed.delete(report.rank);
        timedOut ||= report.timedOut;
        onEnd(report.rank, report);
      },
    };
    const progress = await createProgress(plan, voice, terminal, typed);
    const summary = createSummary(args, plan, voice);
    const presenter = combine([progress, tracker, withMovedWarning(display, plan, voice), ...summary], voice);
    try {
      const status = await this.#supervise(new Run(plan, undefined, presenter), plan, unfinished);
      return { status, failed, timedOut };
    } finally {
      for (const rank of unfinished) onEnd(rank, undefined);
      await presenter.finish([...unfinished]);
    }
  }

  /** Passes signals on to the run, and returns its status. */
  async #supervise(run: Run, { instance }: Plan, unfinished: IdSet): Promise<number> {
    const { voice, onSignal } = this.#options;
    const killed = new CodedError("EINTR", "interrupted");
    const stopWatching = watchSignals(voice, {
      onInsist: () => run.fail(killed, "kill"),
      onSurvival: () => tellOfSurvivors(voice, instance.inventory, unfinished),
      onSignal: (signal) => {
        onSignal(signal);
        run.signal(signal);
      },
    });
    voice.screen.onFailure = (error) => run.fail(error);
    try {
      return (await run.result).exitCode;
    } catch (error) {
      if (error !== killed) throw error;
      return 128 + SIGNAL.KILL;
    } finally {
      stopWatching();
    }
  }
}
