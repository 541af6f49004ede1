import { setMaxListeners } from "node:events";
import pLimit from "p-limit";
import { deferred, rest } from "../base/async.js";
import type { WindowSize } from "../process/seam.js";
import { endsProcesses, SIGNAL } from "../process/signals.js";
import { Broadcast, type Input, lengthOf } from "./broadcast.js";
import type { Plan } from "./plan.js";
import { type Observer, type RankReport, rankCode } from "./report.js";
import { runStages, unsent } from "./stage.js";
import { Task } from "./task.js";

export interface RunResult {
  /** The largest of the ranks' codes. */
  readonly exitCode: number;
  /** In rank order. */
  readonly reports: readonly RankReport[];
}

/** The fan-out. It starts at once, and each rank gets exactly one report. */
export class Run {
  /** Rejects, once every command has ended, if the input or the observer failed. */
  readonly result: Promise<RunResult>;
  readonly #plan: Plan;
  readonly #observer: Observer;
  readonly #input: Broadcast | undefined;
  readonly #tasks = new Set<Task>();
  /** The ranks whose command may have been sent. */
  readonly #sent = new Set<number>();
  /** Those whose command has started, and so is known to the input. */
  readonly #fed = new Set<number>();
  /** No more ranks start. */
  readonly #stopping = new AbortController();
  readonly #interruption = new AbortController();
  #stoppedBy: number | undefined;
  #failures = 0;
  /** The ranks that have no report yet. */
  readonly #open: Set<number>;
  /** The tasks whose command has not started. Each promise resolves once it has, or has ended. */
  readonly #starting = new Map<Task, Promise<void>>();
  /** Whether to go on after a failure. */
  #question: Promise<void> | undefined;
  /** No command is sent, from the first failure until the answer. */
  #holding = false;
  /** The ranks whose turn the question may have cut short. */
  readonly #held = new Set<number>();
  #failure: unknown;

  constructor(plan: Plan, input: Input | undefined, observer: Observer) {
    this.#plan = plan;
    this.#open = new Set(plan.ranks);
    this.#observer = catchingErrors(
      observer,
      () => Boolean(this.#failure),
      (error) => this.fail(error),
    );
    this.#input =
      input &&
      new Broadcast(input, plan.ranks.length, {
        onError: (error) => this.fail(error),
        onLoss: () => this.#endStarvedTasks(),
      });
    setMaxListeners(0, this.#stopping.signal, this.#interruption.signal);
    plan.instance.expect?.(plan.ranks, plan.bytes ?? lengthOf(input));
    this.result = this.#runAll();
  }

  /** Signals the commands that are running. The others never start. */
  signal(signal: number): void {
    this.#stop(signal);
    for (const task of this.#tasks) void task.signal(signal);
  }

  terminate(): void {
    this.#stop(SIGNAL.TERM);
    for (const task of this.#tasks) void task.terminate();
  }

  resize(size: WindowSize): void {
    for (const task of this.#tasks) task.process.resize?.(size);
  }

  /**
   * Drops what output is left, and the result then rejects with `error`. The commands are killed, unless they are
   * to outlive a launcher that cannot go on.
   */
  fail(error: unknown, commands: "kill" | "leave" = this.#plan.command.outlive ? "leave" : "kill"): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#stop(SIGNAL.KILL);
    for (const task of this.#tasks) {
      if (commands === "kill") task.destroy();
      else task.process.abandon();
    }
  }

  /** Reports for those of `ranks` that have not started. The observer gets none once the run has failed. */
  neverStarted(ranks: readonly number[]): RankReport[] {
    return ranks.filter((rank) => !this.#sent.has(rank)).map((rank) => unsent(this.#plan, rank));
  }

  async #runAll(): Promise<RunResult> {
    const reports = await pLimit(this.#plan.fanout ?? Infinity).map(this.#plan.ranks, (rank, at) =>
      this.#runRank(rank, at),
    );
    this.#input?.close();
    if (this.#failure) throw this.#failure;
    const prevented = this.#stoppedBy === undefined ? 1 : 128 + this.#stoppedBy;
    const codes = reports.map((report) =>
      report.outcome.kind === "cancelled" ? prevented : rankCode(report),
    );
    return { exitCode: codes.reduce((a, b) => Math.max(a, b)), reports };
  }

  async #runRank(rank: number, position: number): Promise<RankReport> {
    const { fanout = Infinity, pause, maxFailures = Infinity } = this.#plan;
    if (pause && position >= fanout) await rest(pause, this.#stopping.signal);
    if (this.#question) await this.#question;
    if (this.#mayStart) this.#observer.onTurn?.(rank);
    let report = await this.#takeTurn(rank);
    if (this.#held.delete(rank) && report.outcome.kind === "cancelled") {
      await this.#question;
      // From its first stage, since what that learnt of the host may be old by now.
      report = await this.#takeTurn(rank);
    }
    this.#open.delete(rank);
    if (!this.#fed.delete(rank)) this.#input?.skip();
    if (rankCode(report) !== 0 && ++this.#failures > maxFailures) this.#stop(undefined);
    this.#observer.onEnd?.(report);
    if (this.#failures > 0 && this.#mayStart && this.#plan.mayGoOn)
      this.#question ??= this.#ask(this.#plan.mayGoOn, report);
    return report;
  }

  #takeTurn(rank: number): Promise<RankReport> {
    if (!this.#mayStart || !this.#plan.stages) return this.#launch(rank);
    const signals = { stopped: this.#stopping.signal, interrupted: this.#interruption.signal };
    const turn = { plan: this.#plan, rank, observer: this.#observer, ...signals };
    return runStages(turn, (onStart) => this.#launch(rank, onStart));
  }

  /** A command that waits for its host is taken back. One that is past that has started before the question shows. */
  async #ask(mayGoOn: NonNullable<Plan["mayGoOn"]>, failed: RankReport): Promise<void> {
    this.#holding = true;
    for (const rank of this.#open) this.#held.add(rank);
    for (const task of this.#starting.keys()) task.process.cancel();
    await Promise.all(this.#starting.values());
    const waiting = [...this.#open].filter((rank) => !this.#sent.has(rank)).length;
    if (waiting > 0 && this.#mayStart && !(await mayGoOn(failed, waiting))) this.#stop(undefined);
    this.#holding = false;
  }

  get #mayStart(): boolean {
    return !this.#stopping.signal.aborted && !this.#input?.lossFor();
  }

  async #launch(rank: number, onStart?: () => void): Promise<RankReport> {
    const { audit } = this.#plan;
    const refusal = audit && this.#mayStart && !this.#holding && (await audit(rank, this.#stopping.signal));
    if (refusal) return unsent(this.#plan, rank, refusal);
    // This is the only place that sends a command, so no stage can make it run twice.
    if (this.#sent.has(rank)) throw new Error(`the command of rank ${rank} has been sent already`);
    if (!this.#mayStart || this.#holding)
      return { ...unsent(this.#plan, rank), inputLoss: this.#input?.lossFor() };
    const started = deferred();
    const noteStart = (): void => {
      this.#starting.delete(task);
      started.resolve();
    };
    const task = new Task(this.#plan, rank, this.#input, {
      ...this.#observer,
      onStart: (_, info) => {
        this.#fed.add(rank);
        noteStart();
        onStart?.();
        this.#observer.onStart?.(rank, info);
      },
    });
    this.#tasks.add(task);
    this.#starting.set(task, started.promise);
    this.#sent.add(rank);
    const report = await task.report.finally(() => this.#tasks.delete(task));
    if (report.outcome.kind === "cancelled" || report.outcome.kind === "unreachable") this.#sent.delete(rank);
    noteStart();
    return { ...report, inputLoss: this.#input?.lossFor(task.process) };
  }

  #endStarvedTasks(): void {
    for (const task of this.#tasks) if (this.#input?.lossFor(task.process)) task.destroy();
  }

  #stop(signal: number | undefined): void {
    if (signal !== undefined && endsProcesses(signal)) this.#interruption.abort(signal);
    if (this.#stopping.signal.aborted) return;
    this.#stopping.abort();
    this.#stoppedBy = signal;
    for (const task of this.#tasks) task.process.cancel();
  }
}

/** An observer that throws, as on a full disk, fails the run and does not crash the program. It hears no more then. */
function catchingErrors(
  observer: Observer,
  hasFailed: () => boolean,
  fail: (error: unknown) => void,
): Observer {
  const attempt = <T>(call: () => T): T | undefined => {
    try {
      return hasFailed() ? undefined : call();
    } catch (error) {
      return void fail(error);
    }
  };
  return {
    onTurn: (rank) => attempt(() => observer.onTurn?.(rank)),
    onPhase: (rank, phase) => attempt(() => observer.onPhase?.(rank, phase)),
    onStart: (rank, started) => attempt(() => observer.onStart?.(rank, started)),
    onOutput: (rank, stream, chunk) => attempt(() => observer.onOutput?.(rank, stream, chunk)),
    onEnd: (report) => attempt(() => observer.onEnd?.(report)),
    onWarning: (message) => attempt(() => observer.onWarning?.(message)),
  };
}
