import { now } from "../base/clock.js";
import { causeOf } from "../base/errors.js";
import type { Outcome, Process, StreamName } from "../process/seam.js";
import { SIGNAL, signalName } from "../process/signals.js";
import type { Broadcast } from "./broadcast.js";
import { commandFor, type Plan } from "./plan.js";
import type { Observer, RankReport } from "./report.js";

/** From TERM to KILL, and from KILL to giving up. */
const GRACE_MS = 2000;

/** One rank's part in a run. */
export class Task {
  readonly process: Process;
  readonly report: Promise<RankReport>;
  readonly #rank: number;
  readonly #host: string;
  readonly #observer: Observer;
  #startedAt: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #holds = 0;
  /** Whether the timeout's TERM found the command, which a slow reader of ours can outlast. */
  #expired: Promise<boolean> | undefined;
  #ending = false;
  #discarding = false;
  #abandoned = false;
  #done = false;

  constructor(plan: Plan, rank: number, input: Broadcast | undefined, observer: Observer) {
    this.#rank = rank;
    this.#host = plan.instance.inventory.label(rank);
    this.#observer = observer;
    this.process = plan.instance.spawn(rank, commandFor(plan, rank), {
      onStart: (started) => {
        this.#startedAt = now();
        if (plan.timeout !== undefined && !this.#ending)
          this.#timer = setTimeout(() => this.#expire(), plan.timeout);
        if (input) void input.feed(this.process);
        else this.process.endInput();
        observer.onStart?.(rank, started);
      },
      onOutput: (stream, chunk) => this.#onOutput(stream, chunk),
    });
    this.report = this.process.outcome.then((outcome) => {
      if (this.#startedAt === undefined) input?.skip();
      return this.#finish(outcome);
    });
  }

  /** Resolves to false if there was nothing left to signal. */
  signal(signal: number): Promise<boolean> {
    return this.process.kill(signal).catch((error) => {
      this.#observer.onWarning?.(`${this.#host}: cannot send ${signalName(signal)}: ${causeOf(error)}`);
      return true;
    });
  }

  /** TERM, and then KILL. */
  terminate(): Promise<boolean> | undefined {
    if (this.#ending) return undefined;
    this.#ending = true;
    const found = this.signal(SIGNAL.TERM);
    this.#later(() => this.#kill());
    return found;
  }

  /** KILL at once, for when nobody wants the output any more. */
  destroy(): void {
    this.#ending = true;
    this.#discarding = true;
    this.process.resume();
    this.#kill();
  }

  #expire(): void {
    this.#expired = this.terminate();
  }

  #kill(): void {
    void this.signal(SIGNAL.KILL).then(() => this.#later(() => this.#giveUp()));
  }

  /** Something outside the process group may hold the output open for ever. Our own slow reader is no reason. */
  #giveUp(): void {
    if (this.#holds > 0 && !this.#discarding) {
      this.#later(() => this.#giveUp());
      return;
    }
    this.#abandoned = true;
    this.process.abandon();
  }

  #later(step: () => void): void {
    clearTimeout(this.#timer);
    if (!this.#done) this.#timer = setTimeout(step, GRACE_MS);
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    const hold = this.#discarding ? undefined : this.#observer.onOutput?.(this.#rank, stream, chunk);
    if (!hold) return;
    if (this.#holds++ === 0) this.process.pause();
    void hold.then(() => {
      if (--this.#holds === 0) this.process.resume();
    });
  }

  async #finish(reported: Outcome): Promise<RankReport> {
    this.#done = true;
    clearTimeout(this.#timer);
    const timedOut =
      this.#expired !== undefined &&
      (this.#abandoned || reported.kind === "signalled" || (await this.#expired));
    const outcome: Outcome =
      this.#abandoned && timedOut ? { kind: "signalled", signal: SIGNAL.KILL } : reported;
    const durationMs = this.#startedAt === undefined ? 0 : Math.round(now() - this.#startedAt);
    return { rank: this.#rank, host: this.#host, outcome, timedOut, durationMs };
  }
}
