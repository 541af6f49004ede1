import { setTimeout as sleep } from "node:timers/promises";
import { atMost, deferred } from "../base/async.js";
import { now } from "../base/clock.js";
import { LONGEST_MS } from "../base/duration.js";
import { CodedError } from "../base/errors.js";
import { lost } from "../process/outcome.js";
import type { Command, Delivery, Outcome, Process, ProcessListener, WindowSize } from "../process/seam.js";
import { endsProcesses, GRACE_MS, SIGNAL } from "../process/signals.js";
import { type Channel, type Event, endedWithoutStatus, type Release } from "./executor.js";
import type { Answer, End } from "./messages.js";
import type { Slot } from "./pool.js";
import { readEnd, readFailure, readStartError } from "./status.js";

/** How long a signal waits for a launch that is under way. */
const SIGNAL_WAIT_MS = 5000;

/** Times the host's time limit for one step. An automounter may be slow, and after giving up nobody knows whether the command ran. */
const LAUNCH_PATIENCE = 6;

/** Likewise, for the answer to KILL. Keepalives notice a dead link sooner, and the executor is then told over a new one. */
const KILL_PATIENCE = 3;
const DEFAULT_PATIENCE_MS = 10_000;

/** How often to ask whether anything is left of a signalled command's session. */
const POLL_MS = 100;
const STUCK = "the launch did not finish; is a file system in its directory or PATH hung?";

interface Sent {
  readonly slot: Slot;
  readonly channel: Channel;
}

/** It only moves down this list, and may skip. */
type State =
  /** Nothing has been sent. */
  | { readonly kind: "pending"; readonly cancel: AbortController }
  | ({ readonly kind: "launching"; readonly timer: NodeJS.Timeout | undefined } & Sent)
  | ({ readonly kind: "running" } & Sent)
  /** The command itself has ended. What it started may still hold the output open. */
  | ({ readonly kind: "exited"; readonly end: End } & Sent)
  /** Our signal has ended it, and the rest of its session is being ended. */
  | ({ readonly kind: "cleaning" } & Sent)
  /** Only the last of the output is awaited. The timer gives up on a process that no signal reaches. */
  | ({
      readonly kind: "draining";
      readonly outcome: Outcome;
      readonly timer: NodeJS.Timeout | undefined;
    } & Sent)
  | { readonly kind: "ended" };

/** A command on a host, under the helper or the wrapper. */
export class RemoteProcess implements Process {
  readonly #command: Command;
  readonly #listener: ProcessListener;
  readonly #outcome = deferred<Outcome>();
  readonly #launched = deferred();
  #state: State;
  /** The signals that reached the command, and those that came in time only for what it left running. */
  readonly #signals = { delivered: new Set<number>(), late: new Set<number>(), unanswered: 0 };
  #output: "open" | "ended" = "open";
  #paused = false;
  #impSaid = "";

  constructor(acquire: (signal: AbortSignal) => Promise<Slot>, command: Command, listener: ProcessListener) {
    this.#command = command;
    this.#listener = listener;
    const cancel = new AbortController();
    this.#state = { kind: "pending", cancel };
    acquire(cancel.signal).then(
      (slot) => this.#launch(slot),
      (error) => this.#end(readStartError(error)),
    );
  }

  get outcome(): Promise<Outcome> {
    return this.#outcome.promise;
  }

  async write(chunk: Buffer): Promise<void> {
    await this.#channel?.write(chunk);
  }

  endInput(): void {
    this.#channel?.endInput();
  }

  pause(): void {
    this.#paused = true;
    this.#channel?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#noteActivity();
    this.#channel?.resume();
  }

  resize(size: WindowSize): void {
    this.#channel?.resize?.(size);
  }

  cancel(): void {
    if (this.#state.kind !== "pending") return;
    this.#state.cancel.abort(new CodedError("ECANCELED", "it was cancelled"));
    this.#end({ kind: "cancelled" });
  }

  async kill(signal: number): Promise<Delivery> {
    this.cancel();
    if (this.#state.kind === "launching") await atMost(SIGNAL_WAIT_MS, this.#launched.promise);
    const state = this.#state;
    if (state.kind === "launching") {
      this.#giveUp(lost(STUCK));
      return "unknown";
    }
    if (state.kind !== "running" && state.kind !== "exited" && state.kind !== "cleaning") return "gone";

    this.#signals.unanswered++;
    const answer = await (signal === SIGNAL.KILL ? this.#killOrGiveUp(state) : state.channel.signal(signal));
    this.#signals.unanswered--;
    if (answer === "delivered" || answer === "late") this.#signals[answer].add(signal);
    this.#conclude();
    if (answer === "refused") {
      const quoted = `the IMP said: ${this.#impSaid}; over SSH, signals need flux-security 0.12 or later`;
      throw new CodedError("EPERM", this.#impSaid ? quoted : "the command runs as another user");
    }
    return answer === "late" ? "delivered" : (answer ?? "unknown");
  }

  abandon(): void {
    this.cancel();
    this.#giveUp(lost("given up on before it ended"));
  }

  get #channel(): Channel | undefined {
    return "channel" in this.#state ? this.#state.channel : undefined;
  }

  #enter(state: State): void {
    if ("timer" in this.#state) clearTimeout(this.#state.timer);
    this.#state = state;
    if (state.kind !== "launching") this.#launched.resolve();
  }

  #launch(slot: Slot): void {
    const { executor, patienceMs } = slot;
    if (this.#state.kind !== "pending") {
      void slot.free();
      return;
    }
    if (this.#command.tty && executor.kind === "sh") {
      this.#end({ kind: "failed", code: "ENOTSUP", message: "--tty needs Python on the host" }, slot.free());
      return;
    }
    const channel = executor.launch(this.#command, {
      onEvent: (event) => this.#onEvent(event),
      onOutput: (stream, chunk) => {
        this.#noteActivity();
        this.#listener.onOutput(stream, chunk);
      },
      onClose: (cause) => this.#onClose(slot, cause),
    });
    const limit = patienceMs && Math.min(LAUNCH_PATIENCE * patienceMs, LONGEST_MS);
    const timer = limit ? setTimeout(() => this.#giveUp(lost(STUCK)), limit) : undefined;
    this.#enter({ kind: "launching", slot, channel, timer });
  }

  #onEvent(event: Event): void {
    if (event.type === "imp") {
      this.#impSaid = event.text;
      return;
    }
    if (event.type === "done") this.#output = "ended";
    const state = this.#state;
    if (state.kind !== "launching" && state.kind !== "running" && state.kind !== "exited") return;
    const { slot, channel } = state;
    if (event.type === "started") {
      this.#enter({ kind: "running", slot, channel });
      this.#listener.onStart({ pid: event.pid, cwdMissing: event.moved });
    } else if (event.type === "failed") this.#drain(state, readFailure(event, this.#command));
    else if (state.kind === "launching") this.#giveUp(lost("the launch was cut short on the host"));
    else if (event.type !== "done") this.#enter({ kind: "exited", slot, channel, end: event });
    else if (state.kind === "running") this.#giveUp(lost("the host gave no exit status"));
    this.#conclude();
  }

  /** Once the command has ended and every signal has been answered, we know whether a signal of ours ended it. */
  #conclude(): void {
    const state = this.#state;
    const { delivered, late, unanswered } = this.#signals;
    if (state.kind !== "exited" || unanswered > 0) return;
    // Through the IMP a KILL is several signals, and the command may have caught one and exited 0.
    const killed = this.#command.imp !== undefined && delivered.has(SIGNAL.KILL);
    const own = readEnd(killed ? { type: "killed", signal: SIGNAL.KILL } : state.end, delivered);
    // A command may catch HUP to read its configuration again, and end by itself much later.
    const endedByUs =
      (own.kind === "signalled" && delivered.has(own.signal)) ||
      [...delivered].some((signal) => endsProcesses(signal) && signal !== SIGNAL.HUP);
    const cutShortBy = [...late].find(endsProcesses);
    if (endedByUs) void this.#cleanUp(state, own);
    else if (cutShortBy) void this.#cleanUp(state, { kind: "signalled", signal: cutShortBy });
    else if (this.#output === "ended") this.#drain(state, own);
  }

  /** The session's other processes have had the signal too. They get a moment to act on it, and are then killed. */
  async #cleanUp({ slot, channel }: Sent, outcome: Outcome): Promise<void> {
    const cleaning = { kind: "cleaning", slot, channel } as const;
    this.#enter(cleaning);
    const until = now() + GRACE_MS;
    let left = true;
    while (left && now() < until) {
      left = (await atMost(until - now(), channel.anyLeft())) ?? true;
      if (left) await sleep(POLL_MS);
    }
    if (left) await this.#killOrGiveUp(cleaning);
    if (this.#state === cleaning) this.#drain(cleaning, outcome, "killed");
  }

  /** Sends KILL. That is the last resort, so an executor that does not answer it is given up on. */
  async #killOrGiveUp({ slot, channel }: Sent): Promise<Answer | undefined> {
    const limit = Math.min(KILL_PATIENCE * (slot.patienceMs ?? DEFAULT_PATIENCE_MS), LONGEST_MS);
    // The wrapper's answer waits behind the output that we hold back.
    const timer = setInterval(() => this.#paused || this.#giveUp(lost("the host does not answer")), limit);
    return channel.signal(SIGNAL.KILL).finally(() => clearInterval(timer));
  }

  #drain({ slot, channel }: Sent, outcome: Outcome, how: Release = "ended"): void {
    const timer =
      how === "killed" ? setTimeout(() => this.#paused || this.#giveUp(outcome), GRACE_MS) : undefined;
    this.#enter({ kind: "draining", slot, channel, outcome, timer });
    channel.release(how);
  }

  #noteActivity(): void {
    if (this.#state.kind === "draining") this.#state.timer?.refresh();
  }

  #onClose(slot: Slot, cause: CodedError | undefined): void {
    const state = this.#state;
    if (state.kind === "draining" && !cause) {
      this.#end(state.outcome, slot.free());
      return;
    }
    const told = cause?.code === "ETIMEDOUT" ? slot.hangUp() : Promise.resolve();
    this.#end(
      lost((cause ?? endedWithoutStatus("")).message),
      told.then(() => void slot.free()),
    );
  }

  #giveUp(outcome: Outcome): void {
    const state = this.#state;
    if (!("channel" in state)) return;
    state.channel.drop();
    this.#end(outcome);
    void state.slot.free();
  }

  /** The outcome waits for `tidied`, so that a launcher which then exits leaves nothing on the host. */
  #end(outcome: Outcome, tidied?: Promise<void>): void {
    if (this.#state.kind === "ended") return;
    this.#enter({ kind: "ended" });
    void Promise.resolve(tidied).then(() => this.#outcome.resolve(outcome));
  }
}
