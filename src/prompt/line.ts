import { setTimeout as sleep } from "node:timers/promises";
import { ignore } from "../base/async.js";
import { now } from "../base/clock.js";
import type { Delivery, Outcome, Process, ProcessListener } from "../process/seam.js";
import { GRACE_MS, SIGNAL } from "../process/signals.js";
import type { Ending, Shell } from "./shell.js";

/** The gap between two looks at a line's jobs grows to this. */
const LONGEST_GAP_MS = 500;

/** How long a signal waits for a line that has yet to begin. */
const BEGINNING_MS = 5000;

/** What a line has left of its shell. */
export type Aftermath =
  /** It takes the next line. */
  | "ready"
  /** An error, or a signal that was not ours, has cut the line short. That would have ended a script. */
  | "upset"
  | "exited"
  | "lost";

/** One line in one host's shell. To a run it is a process like any other. */
export class Line implements Process {
  readonly outcome: Promise<Outcome>;
  aftermath: Aftermath = "lost";
  readonly #shell: Shell;
  readonly #listener: ProcessListener;
  #state: "sent" | "running" | "over" = "sent";
  /** All that it was to get. Those that come before it has begun wait here. */
  readonly #signals: number[] = [];

  /** For the prompt's own `exit`, `expected` is its status. Only what goes wrong once that has begun is a failure. */
  constructor(shell: Shell, text: string, listener: ProcessListener, expected?: number) {
    this.#shell = shell;
    this.#listener = listener;
    const judge = (outcome: Outcome): Outcome => {
      const neverBegan = this.#state === "sent";
      const isExpected = neverBegan || (outcome.kind === "exited" && outcome.code === expected);
      return expected !== undefined && isExpected ? { kind: "exited", code: 0 } : outcome;
    };
    this.outcome = this.#run(text)
      .then(judge)
      .finally(() => {
        this.#state = "over";
        shell.sendOutputTo(undefined);
      });
  }

  readonly write = async (): Promise<void> => {};
  readonly endInput = ignore;

  pause(): void {
    if (this.#state !== "over") this.#shell.process.pause();
  }

  resume(): void {
    if (this.#state !== "over") this.#shell.process.resume();
  }

  cancel(): void {
    this.#shell.process.cancel();
  }

  async kill(signal: number): Promise<Delivery> {
    if (this.#state === "over") return "gone";
    this.cancel();
    this.#signals.push(signal);
    if (this.#state === "running") this.#shell.signal(signal);
    else setTimeout(() => this.#state === "sent" && this.abandon(), BEGINNING_MS).unref();
    return "delivered";
  }

  abandon(): void {
    if (this.#state !== "over") this.#shell.process.abandon();
  }

  async #run(text: string): Promise<Outcome> {
    const shell = this.#shell;
    const started = await shell.begin(text);
    if ("kind" in started) return started;
    this.#state = "running";
    this.#listener.onStart(started);
    shell.sendOutputTo((stream, chunk) => this.#listener.onOutput(stream, chunk));
    for (const signal of this.#signals) shell.signal(signal);
    const ending = await shell.end();
    return (ending && (await this.#finish(ending))) ?? shell.cutShort();
  }

  /** Undefined if the host is lost. */
  async #finish({ how, code, startedJob }: Ending): Promise<Outcome | undefined> {
    const signalled = this.#signals.length > 0;
    const exited = how === "exit";
    const mustWait = startedJob || signalled || exited;
    if (mustWait && !(await this.#awaitJobs(exited && !this.#shell.settings.typed))) return undefined;
    const isUpset = how === "error" || (how === "signal" && !signalled);
    this.aftermath = exited ? "exited" : isUpset ? "upset" : "ready";
    if (how === "signal" || this.#signals.includes(code - 128))
      return { kind: "signalled", signal: code - 128 };
    // It came while the line waited for a job, or the shell had to be killed for it.
    const [late] = signalled && !exited ? [] : this.#signals;
    return late ? { kind: "signalled", signal: late } : { kind: "exited", code };
  }

  /** Waits for the jobs that hold the output, and after a signal for all that got it. False if the host is lost. */
  async #awaitJobs(orphansToo: boolean): Promise<boolean> {
    let deadline = Infinity;
    for (let gapMs = 10; ; gapMs = Math.min(2 * gapMs, LONGEST_GAP_MS)) {
      const signals = this.#signals.length;
      const busy = await this.#shell.isBusy(orphansToo && signals === 0 ? "all" : "line");
      if (busy === undefined) return false;
      if (!busy && signals === this.#signals.length) return true;
      if (signals > 0) deadline = Math.min(deadline, now() + GRACE_MS);
      if (now() > deadline) this.#shell.signal(SIGNAL.KILL);
      // No signal reaches it.
      if (now() > deadline + GRACE_MS) return true;
      await sleep(gapMs);
    }
  }
}
