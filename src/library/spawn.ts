import { PassThrough, Readable, type Writable } from "node:stream";
import { Condition, deferred, ignore, onAbort } from "../base/async.js";
import { CodedError, causeOf } from "../base/errors.js";
import type { OpenedInstance } from "../connect/open.js";
import type { ExecOptions } from "../exec/options.js";
import type { Plan } from "../exec/plan.js";
import { planRun } from "../exec/planner.js";
import { type RankReport, type RankStatus, rankStatus } from "../exec/report.js";
import { Run } from "../exec/run.js";
import { RunControl } from "./control.js";
import type { Backend } from "./handle/backend.js";
import { backendOf } from "./handle/handle.js";
import type { Handle } from "./handle/types.js";
import { checkValues, EXEC_OPTIONS } from "./options.js";

const NOT_FOR_SPAWN = [
  "input",
  "fanout",
  "failFast",
  "maxFailures",
  "pause",
  "check",
  "reboot",
  "onEnd",
] as const;

export type SpawnOptions = Omit<ExecOptions, (typeof NOT_FOR_SPAWN)[number]>;

export interface ProcessResult extends RankStatus {
  durationMs: number;
}

/** One rank's process. As with a child process, output that nobody reads will in time make it wait. */
export interface RankProcess {
  readonly rank: number;
  readonly host: string;
  /** It may be written to at once. Destroying it before its end kills the process, which never sees a false end. */
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Its pid on the host. Rejects if it never starts. */
  readonly started: Promise<number>;
  /** Never rejects. */
  readonly result: Promise<ProcessResult>;
  /** Default: SIGTERM. A process that has not started yet never does. */
  kill(signal?: string | number): void;
}

/** Starts a process on each rank, and resolves without waiting for them. They live until they end, or the handle is closed. */
export async function spawn(
  handle: Handle,
  argv: string | readonly string[],
  options: SpawnOptions = {},
): Promise<Map<number, RankProcess>> {
  const known = EXEC_OPTIONS.filter((name) => !NOT_FOR_SPAWN.some((other) => other === name));
  checkValues("spawn", options, known);
  const backend = backendOf(handle);
  const plan = await backend.lend((opened) => planRun(opened, argv, options));
  const processes = plan.ranks.map((rank) => new Spawned(plan, rank, backend));
  const stopListening = onAbort(options.signal, () => {
    for (const process of processes) process.terminate();
  });
  void Promise.all(processes.map(({ result }) => result)).then(stopListening);
  return new Map(processes.map((process) => [process.rank, process]));
}

class Spawned implements RankProcess {
  readonly rank: number;
  readonly host: string;
  readonly stdin = new PassThrough();
  readonly stdout = this.#newOutput();
  readonly stderr = this.#newOutput();
  readonly started: Promise<number>;
  readonly result: Promise<ProcessResult>;
  readonly #backend: Backend;
  readonly #wanted = new Condition();
  readonly #control = new RunControl();

  constructor(plan: Plan, rank: number, backend: Backend) {
    const started = deferred<number>();
    this.#backend = backend;
    this.rank = rank;
    this.host = plan.instance.inventory.label(rank);
    this.started = started.promise;
    this.started.catch(ignore);
    // A write to a process that has gone is no reason for the program to crash.
    this.stdin.on("error", ignore);
    if (plan.command.outlive) this.stdin.end();
    // On a broker each process has its own connection, so that one whose output is not read holds up no other.
    this.result = backend
      .lend((opened) => this.#start(plan, opened, started.resolve))
      .catch((error) => ({
        rank,
        host: this.host,
        exitCode: 1,
        signal: null,
        error: causeOf(error),
        durationMs: 0,
      }))
      .then((result) => {
        started.reject(
          new CodedError(result.exitCode === 127 ? "ENOENT" : "ECHILD", `${this.host}: ${result.error}`),
        );
        for (const output of [this.stdout, this.stderr]) output.push(null);
        this.stdin.destroy();
        return result;
      });
  }

  // Not a method, so that it works when it is taken out of the object.
  readonly kill = (signal?: string | number): void => this.#control.kill(signal);

  terminate(): void {
    this.#control.terminate();
  }

  async #start(plan: Plan, opened: OpenedInstance, onStart: (pid: number) => void): Promise<ProcessResult> {
    const login = plan.broker && opened.broker ? plan.broker.over(opened.broker.client) : plan.login;
    const own = { ...plan, login, instance: plan.reach(login), ranks: [this.rank] };
    const run = new Run(own, plan.command.outlive ? undefined : this.stdin, {
      onStart: (_rank, { pid }) => onStart(pid),
      onOutput: (_rank, stream, chunk) =>
        this[stream].destroyed || this[stream].push(chunk)
          ? undefined
          : this.#backend.untilClosed(this.#wanted.changed()),
      onWarning: opened.options.onWarning,
    });
    this.#control.attach(run);
    const [report] = (await run.result).reports as [RankReport];
    return { ...rankStatus(report), durationMs: report.durationMs };
  }

  #newOutput(): Readable {
    const wake = (): void => this.#wanted.notify();
    return new Readable({ highWaterMark: 1024 * 1024, read: wake }).on("close", wake);
  }
}
