import pLimit from "p-limit";
import type { WindowSize } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";
import { Broadcast, type Input } from "./broadcast.js";
import type { Plan } from "./plan.js";
import { type Observer, type RankReport, rankCode } from "./report.js";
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
  /** No more ranks start. */
  #stopped = false;
  #stoppedBy: number | undefined;
  #failure: unknown;

  constructor(plan: Plan, input: Input | undefined, observer: Observer) {
    this.#plan = plan;
    this.#observer = this.#guard(observer);
    this.#input =
      input &&
      new Broadcast(input, plan.ranks.length, {
        onError: (error) => this.fail(error),
        onLoss: () => this.#endStarvedTasks(),
      });
    plan.instance.expect?.(plan.ranks);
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
    return ranks.filter((rank) => !this.#sent.has(rank)).map((rank) => this.#cancelled(rank));
  }

  async #runAll(): Promise<RunResult> {
    const reports = await pLimit(this.#plan.fanout ?? Infinity).map(this.#plan.ranks, (rank) =>
      this.#runRank(rank),
    );
    this.#input?.close();
    if (this.#failure) throw this.#failure;
    const prevented = this.#stoppedBy === undefined ? 1 : 128 + this.#stoppedBy;
    const codes = reports.map((report) =>
      report.outcome.kind === "cancelled" ? prevented : rankCode(report),
    );
    return { exitCode: codes.reduce((a, b) => Math.max(a, b)), reports };
  }

  async #runRank(rank: number): Promise<RankReport> {
    const report = this.#stopped || this.#input?.lossFor() ? this.#skip(rank) : await this.#launch(rank);
    if (this.#plan.failFast && rankCode(report) !== 0) this.#stop(undefined);
    this.#observer.onEnd?.(report);
    return report;
  }

  async #launch(rank: number): Promise<RankReport> {
    this.#observer.onTurn?.(rank);
    const task = new Task(this.#plan, rank, this.#input, this.#observer);
    this.#tasks.add(task);
    this.#sent.add(rank);
    const report = await task.report.finally(() => this.#tasks.delete(task));
    if (report.outcome.kind === "cancelled" || report.outcome.kind === "unreachable") this.#sent.delete(rank);
    return { ...report, inputLoss: this.#input?.lossFor(task.process) };
  }

  #skip(rank: number): RankReport {
    this.#input?.skip();
    return { ...this.#cancelled(rank), inputLoss: this.#input?.lossFor() };
  }

  #cancelled(rank: number): RankReport {
    const host = this.#plan.instance.inventory.label(rank);
    return { rank, host, outcome: { kind: "cancelled" }, timedOut: false, durationMs: 0 };
  }

  #endStarvedTasks(): void {
    for (const task of this.#tasks) if (this.#input?.lossFor(task.process)) task.destroy();
  }

  #stop(signal: number | undefined): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.#stoppedBy = signal;
    for (const task of this.#tasks) task.process.cancel();
  }

  /** An observer that throws, on a full disk for one, ends the run and not the process. */
  #guard(observer: Observer): Observer {
    const attempt = <T>(call: () => T): T | undefined => {
      try {
        return this.#failure ? undefined : call();
      } catch (error) {
        return void this.fail(error);
      }
    };
    return {
      onTurn: (rank) => attempt(() => observer.onTurn?.(rank)),
      onStart: (rank, started) => attempt(() => observer.onStart?.(rank, started)),
      onOutput: (rank, stream, chunk) => attempt(() => observer.onOutput?.(rank, stream, chunk)),
      onEnd: (report) => attempt(() => observer.onEnd?.(report)),
      onWarning: (message) => attempt(() => observer.onWarning?.(message)),
    };
  }
}
