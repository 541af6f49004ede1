import { onAbort } from "../../base/async.js";
import { now } from "../../base/clock.js";
import type { Target } from "../config/target.js";
import { Retries } from "./retries.js";
import { Silence } from "./silence.js";
import { FEWEST, type Round, Window } from "./window.js";

/** A longer time limit is no reason for a larger window: keepalives and servers have limits of their own. */
const LONGEST_SCALE_MS = 10_000;

/** Whatever the time limit, a host that is stuck keeps others waiting no longer than this. */
const LONGEST_STAY_MS = 30_000;

/** One try at a login, or at starting a session. */
export interface Step {
  /** The same object for a host's login and its sessions. */
  readonly target: Target;
  readonly kind: "login" | "session";
  /** How often it has timed out before. */
  readonly retries: number;
  /** It has had a place before, and does not go to the back. */
  readonly resumed?: boolean;
}

/** A step that has been let in. */
export interface Place extends Step {
  readonly start: number;
  readonly round: Round;
  /** What the login took, if this is the session that follows it. The two are judged together. */
  readonly loginMs: number;
  readonly retryLimit: number;
  readonly stayTimer: NodeJS.Timeout;
  readonly silenceTimer: NodeJS.Timeout | undefined;
  /** The host is known to be up, as that of a session always is. */
  heard: boolean;
}

/** Limits the hosts that are between connecting and ready for a command, so that none is late because of the others. */
export class Limiter {
  readonly #window = new Window();
  readonly #retries = new Retries();
  readonly #silence = new Silence();
  /** Served in this order: a host is finished before another is begun, and retries hold up no first try. */
  readonly #queues = {
    begun: new Set<() => void>(),
    new: new Set<() => void>(),
    retry: new Set<() => void>(),
  };
  /** A place is in one of these two until it is given up. Only the active ones count against the window. */
  readonly #active = new Set<Place>();
  readonly #silent = new Set<Place>();
  readonly #logins = new WeakMap<Target, { round: Round; tookMs: number }>();
  /** When more than the fewest hosts were last starting. */
  #busyAt = -Infinity;
  #admitting: NodeJS.Immediate | undefined;

  enter(step: Step, signal: AbortSignal): Promise<Place> {
    const begun = step.resumed || (step.kind === "session" && step.retries === 0);
    const queue = this.#queues[begun ? "begun" : step.retries > 0 ? "retry" : "new"];
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const admit = (): void => {
        stopListening();
        resolve(this.#place(step));
      };
      const stopListening = onAbort(signal, () => {
        queue.delete(admit);
        reject(signal.reason);
      });
      queue.add(admit);
      this.#admitSoon();
    });
  }

  /** The server has sent something. */
  heard(place: Place): void {
    if (!place.heard && !place.resumed) this.#silence.greeted(place.target, now() - place.start);
    place.heard = true;
    clearTimeout(place.silenceTimer);
    if (this.#silent.delete(place)) this.#active.add(place);
  }

  /** The server has dropped the connection, as a busy one does. The place is kept, which slows the others down. */
  dropped(place: Place): void {
    this.#window.round.dropped = true;
    // A drop is no greeting, and is not timed as one.
    place.heard = true;
    this.heard(place);
  }

  finish(place: Place): void {
    if (!this.leave(place)) return;
    const { target, round } = place;
    const tookMs = now() - place.start;
    const scaleMs = Math.min(target.timeoutMs, LONGEST_SCALE_MS);
    if (place.kind === "login") this.#logins.set(target, { round, tookMs });
    else this.#window.record(round, (place.loginMs + tookMs) / scaleMs);
    if (place.retries > 0) this.#retries.succeeded(tookMs / scaleMs);
  }

  /** Whether our load may be to blame, so that the step deserves a retry. */
  async timeOut(place: Place): Promise<boolean> {
    const { target, start, retries, heard } = place;
    this.#giveUp(place);
    if (!this.#retries.allowAfter(retries)) return false;
    // Silence is our doing only if hosts that are up were in trouble at the same time.
    if (!heard)
      return (
        this.#silence.overloadedAt > start || (retries === 0 && this.#silence.probe(target, this.#silent))
      );
    // Servers may still be at work for hosts that we gave up on.
    if (retries > 0) return true;
    const amongMany = this.#busyAt > start + (now() - start) / 3;
    if (amongMany) this.#silence.overloadedAt = now();
    return amongMany;
  }

  /** False if the place had been given up already. */
  leave(place: Place): boolean {
    clearTimeout(place.silenceTimer);
    clearTimeout(place.stayTimer);
    return this.#deactivate(place) || this.#silent.delete(place);
  }

  /** Not at once, so that the place which a login gives up goes to that host's session. */
  #admitSoon(): void {
    this.#admitting ??= setImmediate(() => {
      this.#admitting = undefined;
      for (const queue of Object.values(this.#queues)) {
        for (const admit of queue) {
          if (!this.#hasRoom(queue === this.#queues.retry)) return;
          queue.delete(admit);
          admit();
        }
      }
    });
  }

  #hasRoom(forRetry: boolean): boolean {
    if (this.#active.size >= this.#silence.widen(this.#window.round.size)) {
      this.#window.round.filled = true;
      return false;
    }
    return !forRetry || [...this.#active].filter(({ retries }) => retries > 0).length < this.#retries.limit;
  }

  #place(step: Step): Place {
    const { target } = step;
    const heard = step.kind === "session";
    const login = heard ? this.#logins.get(target) : undefined;
    this.#logins.delete(target);
    const place: Place = {
      ...step,
      heard,
      start: now(),
      round: login?.round ?? this.#window.round,
      loginMs: login?.tookMs ?? 0,
      retryLimit: this.#retries.limit,
      silenceTimer: heard
        ? undefined
        : setTimeout(() => this.#noteSilence(place), this.#silence.allowedMs(target.timeoutMs)),
      stayTimer: setTimeout(() => this.#giveUp(place), LONGEST_STAY_MS),
    };
    this.#active.add(place);
    return place;
  }

  #deactivate(place: Place): boolean {
    if (this.#active.size > FEWEST) this.#busyAt = now();
    this.#admitSoon();
    return this.#active.delete(place);
  }

  /** A host that never spoke may be down, and says nothing about our load. */
  #giveUp(place: Place): void {
    if (!this.leave(place) || !place.heard) return;
    this.#window.record(place.round, Infinity);
    if (place.retries > 0) this.#retries.timedOut(place.retryLimit);
  }

  #noteSilence(place: Place): void {
    this.#silence.inARow++;
    this.#deactivate(place);
    this.#silent.add(place);
  }
}
