import { setTimeout as sleep } from "node:timers/promises";
import { ignore } from "../base/async.js";
import { now } from "../base/clock.js";
import { lost } from "../process/outcome.js";
import type { Delivery, Outcome, Process, ProcessListener } from "../process/seam.js";
import { GRACE_MS, killOperand, SIGNAL } from "../process/signals.js";
import { lineCode } from "./code.js";
import type { Shell } from "./shell.js";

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
  outcome: Promise<Outcome>;
  hasBegun = false;
  aftermath: Aftermath = "lost";
  readonly #shell: Shell;
  readonly #listener: ProcessListener;
  #state: "sent" | "running" | "over" = "sent";
  /** All that it was to get. Those that come before it has begun wait here. */
  readonly #signals: number[] = [];

  constructor(shell: Shell, text: string, listener: ProcessListener) {
    this.#shell = shell;
    this.#listener = listener;
    this.outcome = this.#run(text).finally(() => {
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
    if (this.#state === "running") this.#send(signal);
    else setTimeout(() => this.hasBegun || this.abandon(), BEGINNING_MS).unref();
    return "delivered";
  }

  abandon(): void {
    if (this.#state !== "over") this.#shell.process.abandon();
  }

  #send(signal: number): void {
    this.#shell.order(signal === SIGNAL.KILL ? "kill" : `signal ${killOperand(signal)}`);
  }

  async #run(text: string): Promise<Outcome> {
    const shell = this.#shell;
    await shell.ready();
    if (shell.outcome) return shell.directory === undefined ? this.#cutShort() : shellIsGone(shell.outcome);
    shell.run(lineCode(text));
    const [word, identity = ""] = (await shell.take("began", "ended")) ?? [];
    if (word === "ended") return shellIsGone(undefined);
    if (word === undefined) return this.#cutShort();
    if (shell.directory === undefined) shell.order(`watch ${identity}`);
    this.#state = "running";
    this.hasBegun = true;
    this.#listener.onStart({ pid: Number.parseInt(identity, 10), cwdMissing: shell.moved });
    shell.moved = false;
    shell.sendOutputTo((stream, chunk) => this.#listener.onOutput(stream, chunk));
    for (const signal of this.#signals) this.#send(signal);
    const report = await shell.take("done", "ended");
    return report ? this.#finish(report) : this.#cutShort();
  }

  async #finish([word, ...fields]: string[]): Promise<Outcome> {
    const shell = this.#shell;
    const [how, status, stops, job = shell.lastJob, ...directory] =
      word === "done" ? fields : ["exit", ...fields];
    const signalled = this.#signals.length > 0;
    const code = Number(status);
    const startedJob = job !== shell.lastJob;
    if (word === "done") {
      shell.lastStatus = code;
      shell.lastJob = job;
      shell.stopsAtFailure = stops === "1";
      shell.directory = directory.join(" ");
    }
    if (
      (startedJob || signalled || word === "ended") &&
      !(await this.#awaitJobs(word === "ended" && !shell.settings.typed))
    )
      return this.#cutShort();
    const isUpset = how === "error" || (how === "signal" && !signalled);
    this.aftermath = word === "ended" ? "exited" : isUpset ? "upset" : "ready";
    if (how === "signal" || this.#signals.includes(code - 128))
      return { kind: "signalled", signal: code - 128 };
    // It came while the line waited for a job, or the shell had to be killed for it.
    const [late] = signalled && word === "done" ? [] : this.#signals;
    return late ? { kind: "signalled", signal: late } : { kind: "exited", code };
  }

  /** Waits for the jobs that hold the output, and after a signal for all that got it. False if the host is lost. */
  async #awaitJobs(orphansToo: boolean): Promise<boolean> {
    let deadline = Infinity;
    for (let gapMs = 10; ; gapMs = Math.min(2 * gapMs, LONGEST_GAP_MS)) {
      const signals = this.#signals.length;
      this.#shell.order(`pending ${orphansToo && signals === 0 ? "all" : "line"}`);
      const [, busy] = (await this.#shell.take("pending")) ?? [];
      if (busy === undefined) return false;
      if (busy === "0" && signals === this.#signals.length) return true;
      if (signals > 0) deadline = Math.min(deadline, now() + GRACE_MS);
      if (now() > deadline) this.#send(SIGNAL.KILL);
      // No signal reaches it.
      if (now() > deadline + GRACE_MS) return true;
      await sleep(gapMs);
    }
  }

  /** The attendant has no status to give for the line. */
  #cutShort(): Outcome {
    const { outcome } = this.#shell;
    return outcome && ("message" in outcome || outcome.kind === "cancelled")
      ? outcome
      : lost("its shell was killed");
  }
}

/** It was between two lines, so nothing of this one has run. */
function shellIsGone(outcome: Outcome | undefined): Outcome {
  const message = outcome?.kind === "lost" ? outcome.cause : "its shell has ended";
  return { kind: "unreachable", code: "ESHUTDOWN", message };
}
