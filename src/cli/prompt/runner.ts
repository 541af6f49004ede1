import { LONGEST_MS } from "../../base/duration.js";
import { CodedError, invalid } from "../../base/errors.js";
import type { Plan } from "../../exec/plan.js";
import { rankCode } from "../../exec/report.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import type { Presenter } from "../../output/presenter.js";
import { EXIT_NO_HOST } from "../../process/outcome.js";
import { SIGNAL } from "../../process/signals.js";
import { combine, createProgress, createSummary, withMovedWarning } from "../exec/presenters.js";
import { tellOfSurvivors, watchSignals } from "../exec/signals.js";
import type { Arguments } from "../options/parse.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { Absent } from "./absent.js";
import { Shells } from "./shells.js";

/** How long a person's line waits for a host that was lost. A script's waits for the host's own time limit. */
const RECALL_MS = 1500;

export interface RunnerOptions {
  readonly parsed: Arguments;
  readonly voice: Voice;
  readonly terminal: Terminal;
  /** A person types the lines. */
  readonly typed: boolean;
  /** Called for a signal that comes while a line runs, before it is passed on to the hosts. */
  onSignal(signal: number): void;
}

/** Runs the prompt's lines on the chosen hosts, and knows which hosts are connected and in what directory. */
export class LineRunner {
  chosen: IdSet;
  /** The chosen hosts on which the last line failed, or did not run. */
  failed = new IdSet();
  readonly #plan: Plan;
  readonly #options: RunnerOptions;
  readonly #shells: Shells;
  readonly #absent: Absent;

  constructor(plan: Plan, options: RunnerOptions) {
    const { parsed, voice } = options;
    this.#plan = plan;
    this.#options = options;
    this.#shells = new Shells(parsed.has("login") && !parsed.has("shell"), (message) => voice.warn(message));
    this.#absent = new Absent(plan);
    this.chosen = IdSet.from(plan.ranks);
  }

  /** The chosen hosts that are connected. */
  get live(): IdSet {
    return this.chosen.difference(this.#absent.ranks);
  }

  directoryOf(rank: number): string | undefined {
    return this.#shells.directoryOf(rank);
  }

  /** Runs an empty line on all hosts at once, so that logins ask their questions before the first real one. */
  logIn(): Promise<number> {
    const atOnce = { stages: undefined, fanout: undefined, pause: undefined, maxFailures: undefined };
    return this.#run(":", {}, { ...this.#plan, ...atOnce });
  }

  /** Tries the chosen hosts that were lost. One that is back, and has missed a change for good, is no longer chosen. */
  async reconnect(): Promise<void> {
    const { voice, typed } = this.#options;
    const { inventory } = this.#plan.instance;
    const back = await this.#absent.recall(this.chosen, typed ? RECALL_MS : LONGEST_MS);
    if (!back.isEmpty()) voice.error(`${inventory.foldSorted(back)}: connected again`);
    const strayed = IdSet.from(this.#shells.takeOutOfStep(back));
    if (strayed.isEmpty()) return;
    this.chosen = this.chosen.difference(strayed);
    voice.alert(
      `${inventory.foldSorted(strayed)}: left out, having missed a change of directory or variables; :all brings it back as it was`,
    );
  }

  /** Returns the line's exit status. */
  run(line: string, display: Presenter): Promise<number> {
    return this.#run(line, display, this.#plan);
  }

  /** Throws if the last line may have changed a host's directory or variables, and that host did not report them. */
  checkSaved(): void {
    const unsaved = this.#plan.instance.inventory.foldSorted(this.#shells.takeUnsaved());
    if (unsaved)
      throw invalid(`${unsaved}: the shell ended early, so a cd or export in that line may not have lasted`);
  }

  async #run(line: string, display: Presenter, base: Plan): Promise<number> {
    const ranks = [...this.live];
    this.failed = this.chosen.intersection(this.#absent.ranks);
    let status = this.failed.isEmpty() ? 0 : EXIT_NO_HOST;
    if (ranks.length === 0) this.#options.voice.warn("no host is both chosen and connected, so nothing ran");
    else {
      const plan = { ...base, ranks, instance: this.#shells.running(line, base.instance) };
      status = Math.max(status, await this.#present(plan, display));
    }
    const reached = this.live;
    const failedEverywhere = !reached.isEmpty() && reached.difference(this.failed).isEmpty();
    this.#shells.noteMissed(line, this.chosen.difference(reached), failedEverywhere);
    return status;
  }

  /** Runs the plan with its progress line and summary, and notes the hosts that fail or are lost. */
  async #present(plan: Plan, display: Presenter): Promise<number> {
    const { parsed, voice, terminal, typed } = this.#options;
    const unfinished = IdSet.from(plan.ranks);
    const progress = await createProgress(plan, voice, terminal, typed);
    const tracker: Presenter = {
      onEnd: (report) => {
        unfinished.delete(report.rank);
        if (rankCode(report) !== 0) this.failed.add(report.rank);
        this.#absent.note(report.rank, report.outcome);
      },
    };
    const presenter = combine(
      [progress, tracker, withMovedWarning(display, plan, voice), ...createSummary(parsed, plan, voice)],
      voice,
    );
    try {
      return await this.#supervise(new Run(plan, undefined, presenter), unfinished);
    } finally {
      this.failed.unionInPlace(unfinished);
      await presenter.finish([...unfinished]);
    }
  }

  /** Passes signals on to the run, and returns its status. */
  async #supervise(run: Run, unfinished: IdSet): Promise<number> {
    const { voice, onSignal } = this.#options;
    const killed = new CodedError("EINTR", "interrupted");
    const stopWatching = watchSignals(voice, {
      onInsist: () => run.fail(killed, "kill"),
      onSurvival: () => tellOfSurvivors(voice, this.#plan.instance.inventory, unfinished),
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
