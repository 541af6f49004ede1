import { setTimeout as sleep } from "node:timers/promises";
import { unlessAborted } from "../../base/async.js";
import { causeOf, codeOf } from "../../base/errors.js";
import { KeysRefused } from "../../session/session.js";
import type { Target } from "../config/target.js";
import { Attempt, HURRIED_MS } from "./attempt.js";
import { TimedOut } from "./deadline.js";
import { Limiter } from "./limiter.js";
import { SilentHosts } from "./silent-hosts.js";

/** Tries for a host that drops us while nobody else is getting in either. */
const LONE_TRIES = 6;

const LOOK_AGAIN_MS = 100;

/** Gives logins their turn, and repeats those that a busy server dropped or our own load made late. */
export class Logins {
  readonly limiter = new Limiter();
  readonly #attempts = new Set<Attempt>();
  /** The ids of the targets whose last login took no password or code. */
  readonly tookKeys = new Set<string>();
  readonly #silent: SilentHosts;
  readonly #hurries: boolean;
  /** Logins that have not ended, but for those that wait for others to end. */
  #pending = 0;
  #successes = 0;

  /** With `hurries`, the hosts that `silent` has get only a second to greet. */
  constructor(silent = new SilentHosts(), hurries = false) {
    this.#silent = silent;
    this.#hurries = hurries;
  }

  /** Resolves once no login can get further without an answer about host keys. */
  async idle(): Promise<void> {
    const awaitingKeys = (): number => [...this.#attempts].filter((attempt) => attempt.awaitsHostKey).length;
    // Twice in a row, which lets a host that is between two steps start its next.
    for (let idle = 0; idle < 2; idle = this.#pending > awaitingKeys() ? 0 : idle + 1) await sleep(10);
  }

  /** A refused login is never repeated: servers block a source for that. */
  async run<T>(target: Target, signal: AbortSignal, logIn: (attempt: Attempt) => Promise<T>): Promise<T> {
    const { limiter } = this;
    let connectsLeft = Number(target.settings.first("connectionattempts") ?? 1);
    let [retries, drops, loneDrops, resumed] = [0, 0, 0, false];
    // Behind another program's proxy, that second would have to cover the proxy's own login.
    const hurried =
      this.#hurries && this.#silent.has(target.id) && !target.proxyCommand && !(target.jump && target.report);
    let heard = false;
    this.#pending++;
    try {
      for (;;) {
        const place = await limiter.enter({ target, kind: "login", retries, resumed }, signal);
        const attempt = new Attempt(limiter, place, signal);
        if (hurried) attempt.hurry();
        const successes = this.#successes;
        try {
          return await this.#try(attempt, logIn);
        } catch (error) {
          const code = codeOf(error) ?? "";
          // The server has hung up before its greeting, or we are out of descriptors. Both pass as logins end.
          resumed = code === "EAGAIN" || code === "EMFILE";
          if (resumed) {
            limiter.dropped(attempt.place);
            await sleep((0.5 + Math.random()) * Math.min(40 * 2 ** drops++, 800), undefined, { signal });
            limiter.leave(attempt.place);
            if (++loneDrops >= LONE_TRIES) await this.#awaitOthers(successes, signal);
            if (this.#successes > successes) loneDrops = 0;
            if (loneDrops >= LONE_TRIES) throw error;
          } else if (error instanceof TimedOut) {
            // A password that is sent twice could lock an account.
            if (attempt.sentSecret || !(await unlessAborted(limiter.timeOut(attempt.place), signal)))
              throw error;
            retries++;
          } else if (/^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH)$/.test(code) && --connectsLeft > 0) {
            limiter.leave(attempt.place);
            await sleep(1000, undefined, { signal });
          } else throw error;
        } finally {
          heard ||= place.heard;
          limiter.leave(attempt.place);
        }
      }
    } catch (error) {
      const hadTime = error instanceof TimedOut && target.connectMs >= HURRIED_MS;
      if (hadTime || codeOf(error) === "EHOSTUNREACH") this.#silent.add(target.id);
      throw error;
    } finally {
      if (heard) this.#silent.delete(target.id);
      this.#pending--;
    }
  }

  async #try<T>(attempt: Attempt, logIn: (attempt: Attempt) => Promise<T>): Promise<T> {
    const { id } = attempt.place.target;
    this.#attempts.add(attempt);
    try {
      const result = await logIn(attempt);
      this.limiter.finish(attempt.place);
      this.#successes++;
      if (attempt.sentSecret) this.tookKeys.delete(id);
      else this.tookKeys.add(id);
      return result;
    } catch (error) {
      const tookKeys = this.tookKeys.has(id) && !attempt.sentSecret;
      throw tookKeys && codeOf(error) === "EACCES" ? new KeysRefused(causeOf(error)) : error;
    } finally {
      this.#attempts.delete(attempt);
      attempt.end();
    }
  }

  /** It may be our own logins that fill the server. Waits until one of them gets in, or all have failed. */
  async #awaitOthers(successes: number, signal: AbortSignal): Promise<void> {
    const earlier = new Set(this.#attempts);
    const mayFillIt = (other: Attempt): boolean => earlier.has(other) || other.openQuestions > 0;
    this.#pending--;
    try {
      while (this.#successes === successes && [...this.#attempts].some(mayFillIt))
        await sleep(LOOK_AGAIN_MS, undefined, { signal });
    } finally {
      this.#pending++;
    }
  }
}
