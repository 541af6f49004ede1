import { setTimeout as sleep } from "node:timers/promises";
import { atMost, Condition, ignore, unlessAborted } from "../base/async.js";
import { causeOf, codeOf } from "../base/errors.js";
import { KeysRefused } from "../session/session.js";
import type { Target } from "./config/target.js";
import { CLOSED } from "./connection.js";
import { Crowd, type Place } from "./crowd.js";
import { Deadline, type Pause, TimedOut } from "./deadline.js";

/** Tries for a host that drops us while nobody else is getting in either. */
const LONE_TRIES = 6;

/** An answer that takes longer is coming from a person, and not from memory. */
const KNOWN_ANSWER_MS = 50;

const LOOK_AGAIN_MS = 100;

/** One try at logging in. */
export interface Attempt {
  readonly deadline: Deadline;
  /** The server has sent something. */
  heard(): void;
  /** ConnectTimeout applies no further. */
  connected(): void;
  /** Waits for the host key question, which is put only when no handshake is under way. */
  standAside<T>(waiting: Promise<T>): Promise<T>;
}

/** A login, over all its tries. */
interface Login {
  readonly target: Target;
  readonly signal: AbortSignal;
  retries: number;
  place: Place | undefined;
}

/** Gives logins their turn in the crowd, and repeats those that a busy server dropped or the crowd made late. */
export class Handshakes {
  readonly crowd = new Crowd();
  readonly #change = new Condition();
  readonly #unfinished = new Set<Login>();
  readonly #attempts = new Set<Promise<unknown>>();
  /** Attempts that wait for a person. Each holds one of its server's MaxStartups meanwhile. */
  readonly #asking = new Set<Promise<unknown>>();
  /** The ids of the targets whose last login took no password or code. */
  readonly #tookKeys = new Set<string>();
  #successes = 0;

  async idle(): Promise<void> {
    do {
      while (this.#unfinished.size > 0) await this.#change.changed();
      // Lets a host that is between two steps start its next.
      await sleep(10);
    } while (this.#unfinished.size > 0);
  }

  async run<T>(target: Target, signal: AbortSignal, logIn: (attempt: Attempt) => Promise<T>): Promise<T> {
    const login: Login = { target, signal, retries: 0, place: undefined };
    this.#unfinished.add(login);
    try {
      return await this.#persist(login, logIn);
    } finally {
      login.place?.leave();
      this.#unfinished.delete(login);
      this.#change.notify();
    }
  }

  /** A refused login is never repeated: servers block a source for that. */
  async #persist<T>(login: Login, logIn: (attempt: Attempt) => Promise<T>): Promise<T> {
    const { target, signal } = login;
    let attempts = Number(target.settings.first("connectionattempts") ?? 1);
    for (let [drops, lone, resumed] = [0, 0, false]; ; ) {
      await this.#enter(login, resumed, signal);
      const before = this.#successes;
      try {
        const result = await this.#attempt(login, logIn);
        login.place?.finish();
        this.#successes++;
        return result;
      } catch (error) {
        const code = codeOf(error) ?? "";
        resumed = code === "EAGAIN" || code === "EMFILE";
        if (resumed) {
          login.place?.turnedAway();
          await sleep((0.5 + Math.random()) * Math.min(40 * 2 ** drops++, 800), undefined, { signal });
          if (++lone >= LONE_TRIES) await this.#awaitOthers(login, before);
          if (this.#successes > before) lone = 0;
          if (lone >= LONE_TRIES) throw error;
        } else if (
          error instanceof TimedOut &&
          login.place &&
          (await unlessAborted(login.place.timeOut(), signal))
        )
          login.retries++;
        else if (/^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH)$/.test(code) && --attempts > 0) {
          login.place?.leave();
          await sleep(1000, undefined, { signal });
        } else throw error;
      }
    }
  }

  async #enter(login: Login, resumed: boolean, signal: AbortSignal): Promise<void> {
    login.place?.leave();
    const step = { host: login.target, kind: "login", retries: login.retries, resumed } as const;
    login.place = await this.crowd.enter(step, signal);
  }

  async #attempt<T>(login: Login, logIn: (attempt: Attempt) => Promise<T>): Promise<T> {
    const { target, signal } = login;
    const over = new AbortController();
    const pause: Pause = (waiting) => this.#awaitPerson(login, waiting, over.signal);
    const deadline = new Deadline(target.connectMs, "while connecting", signal, pause);
    const attempt = logIn({
      deadline,
      heard: () => login.place?.heard(),
      connected: () => deadline.allow(target.timeoutMs),
      standAside: (waiting) => deadline.suspend(this.#aside(login, waiting, over.signal)),
    });
    this.#attempts.add(attempt);
    try {
      const result = await attempt;
      if (deadline.sentSecret) this.#tookKeys.delete(target.id);
      else this.#tookKeys.add(target.id);
      return result;
    } catch (error) {
      const tookKeys = this.#tookKeys.has(target.id) && !deadline.sentSecret;
      throw tookKeys && codeOf(error) === "EACCES" ? new KeysRefused(causeOf(error)) : error;
    } finally {
      this.#attempts.delete(attempt);
      over.abort(CLOSED);
      deadline.clear();
    }
  }

  /** Others have the place meanwhile. It is then queued for, or all who had waited would go on at once. */
  async #awaitPerson<T>(login: Login, waiting: Promise<T>, over: AbortSignal): Promise<T> {
    const settled = waiting.then(ignore, ignore).then(() => true);
    if ((await atMost(KNOWN_ANSWER_MS, settled)) || over.aborted) return waiting;
    login.place?.leave();
    this.#asking.add(settled);
    await settled;
    this.#asking.delete(settled);
    if (over.aborted) return waiting;
    await this.#enter(login, true, over).catch(ignore);
    if (!over.aborted) login.place?.heard();
    return waiting;
  }

  /** Keeps `login` from holding up the host key question while it waits. */
  async #aside<T>(login: Login, waiting: Promise<T>, over: AbortSignal): Promise<T> {
    this.#unfinished.delete(login);
    this.#change.notify();
    try {
      return await waiting;
    } finally {
      if (!over.aborted) this.#unfinished.add(login);
    }
  }

  /** It may be our own logins that fill the server. Waits until one of them gets in, or all have failed. */
  async #awaitOthers(login: Login, successes: number): Promise<void> {
    const others = [...this.#attempts];
    const underWay = (): boolean => others.some((other) => this.#attempts.has(other));
    const wait = async (): Promise<void> => {
      while (this.#successes === successes && (underWay() || this.#asking.size > 0)) {
        await sleep(LOOK_AGAIN_MS, undefined, { signal: login.signal });
      }
    };
    if (this.#successes > successes) return;
    login.place?.leave();
    await this.#aside(login, wait(), login.signal);
  }
}
