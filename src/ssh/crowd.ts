import { atMost, Condition, type Deferred, deferred } from "../base/async.js";
import { now } from "../base/clock.js";
import { FEWEST, Pace, USUAL } from "./pace.js";

/** A longer time limit is no reason for a larger crowd: keepalives and servers have limits of their own. */
const LONGEST_SCALE_MS = 10_000;

/** Whatever the time limit, a host that is stuck keeps others waiting no longer than this. */
const LONGEST_STAY_MS = 30_000;

/** The range for how long a host may say nothing before it is taken to be down, and gives up its place. */
const SILENCE_MS = { least: 500, most: 2500 };

/** Further tries for a step that keeps timing out in a crowd. */
const MOST_RETRIES = 3;

/** The queues, in the order in which they are served. Finishing a host comes before beginning another. */
const LANES = ["begun", "new", "retry"] as const;

export interface Limits {
  readonly timeoutMs: number;
  readonly connectMs: number;
}

export interface Step {
  /** The same object for a host's login and its sessions. */
  readonly host: Limits;
  readonly kind: "login" | "session";
  /** How often it has timed out before. */
  readonly retries: number;
  /** It has had a place before, and does not go to the back. */
  readonly resumed?: boolean;
}

/** One step's place in the crowd. Only the first of the calls that give it up has any effect. */
export interface Place {
  /** The server has sent something. */
  heard(): void;
  /** The server has dropped the connection, as a busy one does. */
  turnedAway(): void;
  finish(): void;
  /** Whether the crowd may be to blame, so that the step deserves another try. */
  timeOut(): Promise<boolean>;
  leave(): void;
}

/** Bounds the hosts that are between connecting and ready for a command, so that none is late because of the others. */
export class Crowd {
  readonly #pace = new Pace(USUAL);
  /** Retries begin with few, which shows whether the crowd was the cause. */
  readonly #retryPace = new Pace(FEWEST);
  readonly #queues = {
    begun: new Set<() => void>(),
    new: new Set<() => void>(),
    retry: new Set<() => void>(),
  };
  readonly #inside = new Set<Step>();
  readonly #retrying = new Set<Step>();
  /** A login is judged together with the session that follows it. */
  readonly #logins = new WeakMap<Limits, { round: number; tookMs: number }>();
  /** Hosts found silent since one last spoke. Each makes room for one more, so that a dead rack is soon passed. */
  #silent = 0;
  /** How long greetings have lately taken, at worst. */
  #greetingMs: number | undefined;
  /** When a host that is up was last very slow to greet, or timed out. */
  #strainedAt = -Infinity;
  /** Steps that have given up their place for silence, and are still waiting. */
  readonly #unheard = new Set<Step>();
  readonly #change = new Condition();
  #scout: { readonly host: Limits; readonly spoke: Deferred<boolean> } | undefined;
  #crowdedAt = -Infinity;
  #admitting = false;

  enter(step: Step, signal: AbortSignal): Promise<Place> {
    const begun = step.resumed || (step.kind === "session" && step.retries === 0);
    const queue = this.#queues[begun ? "begun" : step.retries > 0 ? "retry" : "new"];
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const admit = (): void => {
        signal.removeEventListener("abort", withdraw);
        resolve(this.#place(step));
      };
      const withdraw = (): void => {
        queue.delete(admit);
        reject(signal.reason);
      };
      signal.addEventListener("abort", withdraw, { once: true });
      queue.add(admit);
      this.#admitSoon();
    });
  }

  /** Not at once, so that the place which a login gives up goes to that host's session. */
  #admitSoon(): void {
    if (this.#admitting) return;
    this.#admitting = true;
    setImmediate(() => {
      this.#admitting = false;
      this.#admit();
    });
  }

  #admit(): void {
    const room = this.#room();
    for (const lane of LANES) {
      for (const admit of this.#queues[lane]) {
        if (this.#inside.size >= room) {
          this.#pace.reached();
          return;
        }
        if (lane === "retry" && this.#retrying.size >= this.#retryPace.bound) {
          this.#retryPace.reached();
          return;
        }
        this.#queues[lane].delete(admit);
        admit();
      }
    }
  }

  #room(): number {
    const { bound } = this.#pace;
    // If nobody has spoken yet, we may have swamped the servers. A few more hosts will tell, and then twice as many.
    if (this.#silent >= USUAL && this.#greetingMs === undefined)
      return Math.min(2 * FEWEST + this.#silent - USUAL, USUAL);
    return Math.max(bound, Math.min(bound + this.#silent, USUAL));
  }

  #place(step: Step): Place {
    const { host, kind, retries } = step;
    const start = now();
    const login = kind === "session" ? this.#logins.get(host) : undefined;
    const [round, retryRound] = [login?.round ?? this.#pace.round, this.#retryPace.round];
    const scaleMs = Math.min(host.timeoutMs, LONGEST_SCALE_MS);
    let heard = kind === "session";
    let over = false;
    const record = (tookMs: number): void => {
      if (over) return;
      if (kind === "login" && tookMs < Infinity) this.#logins.set(host, { round, tookMs });
      else this.#pace.record(round, (tookMs + (login?.tookMs ?? 0)) / scaleMs);
      if (retries > 0) this.#retryPace.record(retryRound, tookMs / scaleMs);
    };
    const leave = (): void => {
      over = true;
      clearTimeout(silence);
      clearTimeout(stay);
      this.#remove(step);
      this.#unheard.delete(step);
      this.#change.notify();
    };
    const hear = (): void => {
      clearTimeout(silence);
      if (!over) this.#add(step);
      this.#unheard.delete(step);
      heard = true;
    };
    const silence = heard
      ? undefined
      : setTimeout(() => {
          this.#silent++;
          this.#unheard.add(step);
          this.#remove(step);
        }, this.#silenceMs(scaleMs));
    const stay = setTimeout(() => {
      if (heard) record(Infinity);
      leave();
    }, LONGEST_STAY_MS);
    this.#logins.delete(host);
    this.#add(step);
    return {
      heard: () => {
        if (!heard && !step.resumed) this.#noteGreeting(now() - start, host);
        hear();
      },
      turnedAway: () => {
        hear();
        this.#pace.pushBack();
      },
      finish: () => {
        record(now() - start);
        leave();
      },
      timeOut: async () => {
        const amongSilent = this.#unheard.size > FEWEST;
        if (heard) record(Infinity);
        leave();
        if (retries >= MOST_RETRIES || (retries > 0 && this.#retryPace.hopeless)) return false;
        // Servers may still be at work for hosts that we gave up on.
        if (heard && retries > 0) return true;
        if (heard) {
          const crowded = this.#crowdedAt > start + (now() - start) / 3;
          if (crowded) this.#strainedAt = now();
          return crowded;
        }
        // Silence is our doing only if hosts that are up were in trouble at the same time.
        if (this.#strainedAt > start) return true;
        return retries === 0 && this.#greetingMs === undefined && this.#askScout(host, amongSilent);
      },
      leave,
    };
  }

  /**
   * While no host at all has spoken, a dead network and a swamped one look alike. So one host is tried again once the
   * others have given up, and they follow only if it is answered.
   */
  async #askScout(host: Limits, crowded: boolean): Promise<boolean> {
    if (this.#scout) return this.#scout.spoke.promise;
    if (!crowded) return false;
    const spoke = deferred<boolean>();
    this.#scout = { host, spoke };
    const quiet = async (): Promise<void> => {
      while (this.#unheard.size > 0) await this.#change.changed();
    };
    await atMost(host.connectMs, quiet());
    void atMost(host.connectMs, spoke.promise).then(() => {
      spoke.resolve(false);
      this.#scout = undefined;
    });
    return true;
  }

  #silenceMs(scaleMs: number): number {
    const most = Math.min(SILENCE_MS.most, scaleMs / 4);
    if (this.#greetingMs === undefined) return most;
    // Where greetings are slow, letting more hosts in would make them slower still.
    const usual = Math.min(Math.max(4 * this.#greetingMs, SILENCE_MS.least), most);
    return Math.max(usual, 1.5 * this.#greetingMs);
  }

  #noteGreeting(tookMs: number, host: Limits): void {
    this.#silent = 0;
    this.#greetingMs = Math.max(tookMs, 0.8 * (this.#greetingMs ?? 0));
    if (tookMs <= host.connectMs / 2 && host !== this.#scout?.host) return;
    this.#strainedAt = now();
    this.#scout?.spoke.resolve(true);
  }

  #add(step: Step): void {
    this.#inside.add(step);
    if (step.retries > 0) this.#retrying.add(step);
  }

  #remove(step: Step): void {
    if (this.#inside.size > FEWEST) this.#crowdedAt = now();
    this.#inside.delete(step);
    this.#retrying.delete(step);
    this.#admitSoon();
  }
}
