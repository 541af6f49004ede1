import { now } from "../base/clock.js";
import { causeOf } from "../base/errors.js";
import type { Delivery, Outcome, Process, StreamName } from "../process/seam.js";
import { GRACE_MS, SIGNAL, signalName } from "../process/signals.js";
import type { Broadcast } from "./broadcast.js";
import { commandFor } from "./command.js";
import type { Plan } from "./plan.js";
import type { Observer, RankReport } from "./report.js";

/** How far we have gone in ending the command. It only moves down this list. */
type State =
  /** Left to itself. The timer is that of `--timeout`. */
  | { readonly kind: "free"; readonly timer?: NodeJS.Timeout }
  /** TERM has been sent, and the timer leads to KILL. */
  | { readonly kind: "terminated"; readonly timer: NodeJS.Timeout }
  /** KILL has been sent. Once it has been answered, the timer leads to giving up. */
  | { readonly kind: "killed"; readonly timer?: NodeJS.Timeout }
  | { readonly kind: "abandoned" }
  | { readonly kind: "done" };

/** One rank's part in a run. */
export class Task {
  readonly process: Process;
  readonly report: Promise<RankReport>;
  readonly #rank: number;
  readonly #host: string;
  readonly #observer: Observer;
  #state: State = { kind: "free" };
  #startedAt: number | undefined;
  #deadline = Infinity;
  /** What became of the time limit's TERM. A slow or stopped launcher may send it long after the command's end. */
  #expiry: Promise<Delivery> | undefined;
  /** How many chunks the observer is still busy with. */
  #holds: number | "discarding" = 0;

  constructor(plan: Plan, rank: number, input: Broadcast | undefined, observer: Observer) {
    this.#rank = rank;
    this.#host = plan.instance.inventory.label(rank);
    this.#observer = observer;
    this.process = plan.instance.spawn(
      rank,
      { ...commandFor(plan, rank), noInput: !input },
      {
        onStart: (started) => {
          this.#startedAt = now();
          this.#allow(plan.timeout ?? Infinity);
          if (input) void input.feed(this.process);
          else this.process.endInput();
          observer.onStart?.(rank, started);
        },
        onOutput: (stream, chunk) => this.#onOutput(stream, chunk),
        onQueued: (over) => {
          const left = this.#deadline - now();
          this.#allow(Infinity);
          void over.then(() => this.#allow(left));
        },
      },
    );
    this.report = this.process.outcome.then((outcome) => this.#finish(outcome));
  }

  signal(signal: number): Promise<Delivery> {
    return this.process.kill(signal).catch((error) => {
      this.#observer.onWarning?.(`${this.#host}: cannot send ${signalName(signal)}: ${causeOf(error)}`);
      return "unknown";
    });
  }

  /** TERM, and then KILL. */
  terminate(): Promise<Delivery> | undefined {
    if (this.#state.kind !== "free") return undefined;
    this.#enter({ kind: "terminated", timer: setTimeout(() => this.#kill(), GRACE_MS) });
    return this.signal(SIGNAL.TERM);
  }

  /** KILL at once, for when nobody wants the output any more. */
  destroy(): void {
    this.#holds = "discarding";
    this.process.resume();
    if (this.#state.kind === "free" || this.#state.kind === "terminated") this.#kill();
  }

  #enter(state: State): void {
    if ("timer" in this.#state) clearTimeout(this.#state.timer);
    this.#state = state;
  }

  #allow(milliseconds: number): void {
    if (this.#state.kind !== "free") return;
    this.#deadline = now() + milliseconds;
    const timer =
      milliseconds < Infinity ? setTimeout(() => this.#expire(), Math.max(0, milliseconds)) : undefined;
    this.#enter({ kind: "free", timer });
  }

  #expire(): void {
    this.#expiry = this.terminate();
  }

  #kill(): void {
    this.#enter({ kind: "killed" });
    void this.signal(SIGNAL.KILL).then(() => this.#awaitEnd());
  }

  #awaitEnd(): void {
    if (this.#state.kind === "killed")
      this.#enter({ kind: "killed", timer: setTimeout(() => this.#giveUp(), GRACE_MS) });
  }

  /** A process that no signal reaches may hold the output open for ever. While our own reader is behind, we wait on. */
  #giveUp(): void {
    if (this.#holds !== "discarding" && this.#holds > 0) {
      this.#awaitEnd();
      return;
    }
    this.#enter({ kind: "abandoned" });
    this.process.abandon();
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    const hold =
      this.#holds === "discarding" ? undefined : this.#observer.onOutput?.(this.#rank, stream, chunk);
    // The observer may have failed the run just now, and so destroyed this task.
    if (!hold || this.#holds === "discarding") return;
    if (this.#holds++ === 0) this.process.pause();
    void hold.then(() => {
      if (this.#holds !== "discarding" && --this.#holds === 0) this.process.resume();
    });
  }

  async #finish(reported: Outcome): Promise<RankReport> {
    const abandoned = this.#state.kind === "abandoned";
    this.#enter({ kind: "done" });
    const expiry = await this.#expiry;
    const timedOut = expiry === "delivered" || (expiry === "unknown" && reported.kind !== "exited");
    const outcome: Outcome = abandoned && timedOut ? { kind: "signalled", signal: SIGNAL.KILL } : reported;
    const durationMs = this.#startedAt === undefined ? 0 : Math.round(now() - this.#startedAt);
    return { rank: this.#rank, host: this.#host, outcome, timedOut, durationMs };
  }
}
