import { atMost, ignore } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";
import { CLOSED } from "../connection.js";
import { Deadline } from "./deadline.js";
import type { Limiter, Place } from "./limiter.js";

/** An answer that takes longer is coming from a person, and not from memory. */
const KNOWN_ANSWER_MS = 50;

export const HURRIED_MS = 1000;

const STILL_SILENT = "no greeting within 1 s, and it was silent last time; -t allows longer";

/** One try at logging in. The transport tells it how far it has come, and what it waits for. */
export class Attempt {
  readonly deadline: Deadline;
  readonly #limiter: Limiter;
  /** A signal is slow to make, and only an attempt that asks a question needs one. */
  #over: AbortController | "ended" | undefined;
  #hurry: NodeJS.Timeout | undefined;
  place: Place;
  /** Questions that wait for a person. The attempt holds one of its server's MaxStartups meanwhile. */
  openQuestions = 0;
  awaitsHostKey = false;
  /** A password or a code has been asked for, and may have gone to the host. */
  sentSecret = false;

  constructor(limiter: Limiter, place: Place, signal: AbortSignal) {
    this.#limiter = limiter;
    this.place = place;
    this.deadline = new Deadline(place.target.connectMs, "while connecting", signal);
  }

  /** The server has sent something. */
  readonly heard = (): void => {
    clearTimeout(this.#hurry);
    this.#limiter.heard(this.place);
  };

  /** Gives a host that was silent last time only a moment to greet. */
  hurry(): void {
    const giveUp = (): void => this.deadline.cutShort(new CodedError("ETIMEDOUT", STILL_SILENT));
    // Timers run before input is read, so there is one more turn of the event loop.
    this.#hurry = setTimeout(() => {
      this.#hurry = setTimeout(giveUp, 1);
    }, HURRIED_MS);
  }

  /** ConnectTimeout applies no further. */
  readonly connected = (): void => this.deadline.allow(this.place.target.timeoutMs);

  /** No time limit runs while a person is asked, and others have the place. */
  awaitAnswer<T>(answer: Promise<T>): Promise<T> {
    return this.deadline.suspend(this.#lendPlace(answer.then(ignore, ignore)).then(() => answer));
  }

  awaitSecret(answer: Promise<string>): Promise<string> {
    this.sentSecret = true;
    return this.awaitAnswer(answer);
  }

  awaitHostKey(answer: Promise<boolean>): Promise<boolean> {
    this.awaitsHostKey = true;
    return this.awaitAnswer(answer).finally(() => {
      this.awaitsHostKey = false;
    });
  }

  end(): void {
    clearTimeout(this.#hurry);
    if (typeof this.#over === "object") this.#over.abort(CLOSED);
    this.#over = "ended";
    this.deadline.clear();
  }

  async #lendPlace(answered: Promise<void>): Promise<void> {
    if (this.#over === "ended") return;
    this.#over ??= new AbortController();
    const { signal } = this.#over;
    const known = answered.then(() => true);
    if ((await atMost(KNOWN_ANSWER_MS, known)) || signal.aborted) return;
    this.#limiter.leave(this.place);
    this.openQuestions++;
    await answered;
    this.openQuestions--;
    // The place is queued for, or all who had waited would go on at once.
    const place = await this.#limiter.enter({ ...this.place, resumed: true }, signal).catch(ignore);
    if (!place) return;
    // Another question may have brought a place meanwhile.
    this.#limiter.leave(this.place);
    this.place = place;
    if (signal.aborted) this.#limiter.leave(place);
    else this.#limiter.heard(place);
  }
}
