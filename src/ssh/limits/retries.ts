import { FEWEST, QUICK } from "./window.js";

const MOST_RETRIES = 3;

/** Two rounds of the fewest, as servers may still be busy during the first with the hosts that we gave up on. */
const MOST_IN_VAIN = 2 * FEWEST;

/** Bounds the retries after time-outs. They begin with few at once, which shows whether our load was the cause. */
export class Retries {
  #limit = FEWEST;
  /** Retries in a row that timed out although they were few. */
  #inVain = 0;

  /** How many may be under way. Once being few has not helped, the rest have their last try together. */
  get limit(): number {
    return this.#inVain < MOST_IN_VAIN ? this.#limit : Infinity;
  }

  /** `time` is a share of the time limit. Quick retries double the limit with each round, and slow ones add one. */
  succeeded(time: number): void {
    this.#limit += time < QUICK ? 1 : 1 / this.#limit;
    this.#inVain = 0;
  }

  timedOut(limitAtStart: number): void {
    this.#limit = FEWEST;
    if (limitAtStart === FEWEST) this.#inVain++;
  }

  /** Whether a step that has had so many retries may have another. */
  allowAfter(retries: number): boolean {
    return retries === 0 || (retries < MOST_RETRIES && this.#inVain < MOST_IN_VAIN);
  }
}
