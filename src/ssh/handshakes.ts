import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { Condition, deferred } from "../base/async.js";
import { codeOf } from "../base/errors.js";
import type { Target } from "./config/target.js";
import { Deadline } from "./deadline.js";

/** How many hosts log in at once. docs/performance.md says how it was chosen. */
const CONCURRENCY = 64;

/** A host that has said nothing for this long is probably down, and should not keep others waiting. */
const SILENCE_MS = 2500;

/** Tries for a host that drops us while nobody else is getting in either. */
const LONE_TRIES = 6;

/** One try at logging in. */
export interface Attempt {
  readonly deadline: Deadline;
  /** The server has sent something. */
  heard(): void;
  /** Waits for the host key question, which is put only when no handshake is under way. */
  standAside<T>(waiting: Promise<T>): Promise<T>;
}

/** Bounds the logins under way, and repeats those that a busy server dropped. */
export class Handshakes {
  readonly #limit = pLimit(CONCURRENCY);
  readonly #change = new Condition();
  readonly #unfinished = new Set<object>();
  #successes = 0;

  async idle(): Promise<void> {
    do {
      while (this.#unfinished.size > 0) await this.#change.changed();
      // Lets a host that is between two steps start its next.
      await sleep(10);
    } while (this.#unfinished.size > 0);
  }

  async run<T>(target: Target, signal: AbortSignal, login: (attempt: Attempt) => Promise<T>): Promise<T> {
    const [turn, slot] = [deferred(), deferred()];
    const leave = (): void => {
      slot.resolve();
      this.#unfinished.delete(turn);
      this.#change.notify();
    };
    this.#unfinished.add(turn);
    void this.#limit(() => {
      turn.resolve();
      return slot.promise;
    });
    try {
      await turn.promise;
      return await this.#persist(target, signal, async () => {
        const deadline = new Deadline(target.timeoutMs, "while connecting", signal);
        const silence = setTimeout(slot.resolve, SILENCE_MS);
        const standAside = <U>(waiting: Promise<U>): Promise<U> => {
          leave();
          return deadline.suspend(waiting);
        };
        try {
          return await login({ deadline, heard: () => clearTimeout(silence), standAside });
        } finally {
          clearTimeout(silence);
          deadline.clear();
        }
      });
    } finally {
      leave();
    }
  }

  /** A refused login is never repeated: servers block a source for that. */
  async #persist<T>(target: Target, signal: AbortSignal, once: () => Promise<T>): Promise<T> {
    let attempts = Number(target.settings.first("connectionattempts") ?? 1);
    let lone = 0;
    for (let round = 0; ; round++) {
      signal.throwIfAborted();
      const before = this.#successes;
      try {
        const result = await once();
        this.#successes++;
        return result;
      } catch (error) {
        const code = codeOf(error);
        if (code === "EAGAIN" || code === "EMFILE") {
          await sleep((0.5 + Math.random()) * Math.min(40 * 2 ** round, 800), undefined, { signal });
          lone = this.#successes > before ? 0 : lone + 1;
          if (lone < LONE_TRIES) continue;
        } else if (/^(ECONNREFUSED|EHOSTUNREACH|ENETUNREACH)$/.test(code ?? "") && --attempts > 0) {
          await sleep(1000, undefined, { signal });
          continue;
        }
        throw error;
      }
    }
  }
}
