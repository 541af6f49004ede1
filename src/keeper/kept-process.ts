import { type Deferred, deferred } from "../base/async.js";
import { causeOf, codeOf } from "../base/errors.js";
import { lost } from "../process/outcome.js";
import type { Delivery, Outcome, Process, ProcessListener, WindowSize } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";
import { OUTPUT_WINDOW_BYTES, type ProcessEvent, type ProcessOrder } from "./messages.js";
import { fromFailure } from "./wire.js";

/** Only the keeper knows whether an abandoned command had been sent, but it may be stuck. */
const ABANDON_MS = 1000;
const KILL_MS = 30_000;

export interface Port {
  order(order: ProcessOrder): void;
  write(chunk: Buffer): void;
  /** Starts the command in some other way. */
  elsewhere(): Promise<(listener: ProcessListener) => Process>;
  /** No more events are wanted. */
  forget(): void;
}

/** A command that a keeper runs for us. If that declines, the command is started elsewhere, and this stands for it. */
export class KeptProcess implements Process {
  readonly #outcome = deferred<Outcome>();
  readonly outcome = this.#outcome.promise;
  readonly #port: Port;
  readonly #listener: ProcessListener;
  readonly #kills = new Map<number, Deferred<Delivery>>();
  #lastTurn = 0;
  #written: Deferred<void> | undefined;
  /** Output that has been passed on, and for which the keeper has had no credit yet. */
  #owed = 0;
  #paused = false;
  #stage: "kept" | "declined" | "ended" = "kept";
  /** Whether it is still to be started, should the keeper decline. */
  #wanted = true;
  #other: Process | undefined;

  constructor(port: Port, listener: ProcessListener) {
    this.#port = port;
    this.#listener = listener;
  }

  async write(chunk: Buffer): Promise<void> {
    if (this.#stage !== "kept") return this.#other?.write(chunk);
    this.#written = deferred();
    this.#port.write(chunk);
    await this.#written.promise;
  }

  endInput(): void {
    this.#order({ type: "end" });
    this.#other?.endInput();
  }

  pause(): void {
    this.#paused = true;
    this.#other?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#credit();
    this.#other?.resume();
  }

  resize(size: WindowSize): void {
    this.#order({ type: "resize", size });
    this.#other?.resize?.(size);
  }

  cancel(): void {
    this.#wanted = false;
    this.#order({ type: "cancel" });
    this.#other?.cancel();
  }

  async kill(signal: number): Promise<Delivery> {
    this.#wanted = false;
    if (this.#stage !== "kept") return this.#other?.kill(signal) ?? "gone";
    const delivery = deferred<Delivery>();
    this.#kills.set(++this.#lastTurn, delivery);
    this.#order({ type: "kill", signal, turn: this.#lastTurn });
    if (signal !== SIGNAL.KILL) return delivery.promise;
    // The last resort must end, even if the keeper has been stopped. An answer may wait behind output that we hold back.
    const timer = setInterval(() => this.#paused || this.abandon(), KILL_MS);
    return delivery.promise.finally(() => clearInterval(timer));
  }

  abandon(): void {
    this.#wanted = false;
    this.#order({ type: "abandon" });
    this.#other?.abandon();
    setTimeout(() => this.onLoss("given up on before it ended"), ABANDON_MS).unref();
  }

  onEvent(event: ProcessEvent): void {
    if (event.type === "started") this.#listener.onStart(event.started);
    else if (event.type === "output") {
      this.#owed += event.bytes[0].length;
      this.#listener.onOutput(event.stream, event.bytes[0]);
      this.#credit();
    } else if (event.type === "written") this.#written?.resolve();
    else if (event.type === "delivery") {
      if (event.failure) this.#kills.get(event.turn)?.reject(fromFailure(event.failure));
      else this.#kills.get(event.turn)?.resolve(event.delivery as Delivery);
      this.#kills.delete(event.turn);
    } else if (event.type === "ended") this.#end(event.outcome);
    else void this.#startElsewhere();
    if (this.#stage !== "kept" && this.#kills.size === 0) this.#port.forget();
  }

  /** No more events will come. */
  onLoss(cause: string): void {
    if (this.#stage === "kept") this.#end(lost(cause));
    for (const delivery of this.#kills.values()) delivery.resolve("unknown");
    this.#port.forget();
  }

  #end(outcome: Outcome): void {
    this.#stage = "ended";
    this.#written?.resolve();
    this.#outcome.resolve(outcome);
  }

  async #startElsewhere(): Promise<void> {
    this.#stage = "declined";
    try {
      const spawn = await this.#port.elsewhere();
      if (!this.#wanted) return this.#end({ kind: "cancelled" });
      this.#other = spawn(this.#listener);
    } catch (error) {
      return this.#end({ kind: "unreachable", message: causeOf(error), code: codeOf(error) });
    }
    if (this.#paused) this.#other.pause();
    this.#end(await this.#other.outcome);
  }

  #order(order: ProcessOrder): void {
    if (this.#stage === "kept") this.#port.order(order);
  }

  #credit(): void {
    if (this.#paused || this.#owed < OUTPUT_WINDOW_BYTES / 4) return;
    this.#order({ type: "credit", length: this.#owed });
    this.#owed = 0;
  }
}
