/** So few hosts at once are no crowd: if they are slow, we are not the cause. */
export const FEWEST = 4;

/** Enough to keep the launcher busy with hosts 40 ms away. docs/performance.md gives the reasons. */
export const USUAL = 64;

const MOST = 256;

// Times are shares of the time limit. Growth aims below SLOW even if all hosts share one CPU.
const QUICK = 0.4;
const AIM = 0.5;
const SLOW = 0.6;

/** Times that differ by less than this factor count as equal. */
const NOISE = 1.25;

/** How many hosts may start at once. It goes by rounds, each judged by the hosts that were let in during it. */
export class Pace {
  #bound: number;
  #round = 0;
  #times: number[] = [];
  #mayGrow = false;
  #pushedBack = false;
  /** How things stood before the last round's cut. */
  #beforeCut: { bound: number; time: number } | undefined;
  /** What hosts take however few they are, once a cut has shown that to be slow. */
  #ownTime = 0;

  constructor(bound: number) {
    this.#bound = bound;
  }

  get bound(): number {
    return this.#bound;
  }

  get round(): number {
    return this.#round;
  }

  /** Hosts time out even when they are few. */
  get hopeless(): boolean {
    return this.#ownTime === Infinity;
  }

  /** The bound has kept a host waiting. One that was never reached has proved nothing, and does not grow. */
  reached(): void {
    this.#mayGrow = true;
  }

  /** A server has turned a host away, so more at once would not help. */
  pushBack(): void {
    this.#pushedBack = true;
  }

  /** `time` is Infinity for a host that timed out. */
  record(round: number, time: number): void {
    if (round !== this.#round || this.#times.push(time) < Math.max(FEWEST, this.#bound / 2)) return;
    const median = this.#times.sort((a, b) => a - b)[this.#times.length >> 1] as number;
    this.#bound = Math.max(FEWEST, Math.min(Math.round(this.#judge(median)), MOST));
    this.#round++;
    this.#times = [];
    this.#mayGrow = this.#pushedBack = false;
  }

  #judge(time: number): number {
    const [bound, before] = [this.#bound, this.#beforeCut];
    this.#beforeCut = undefined;
    if (time <= SLOW || (this.hopeless && time < Infinity)) this.#ownTime = 0;
    if (time > SLOW && time > this.#ownTime * NOISE) {
      // Time-outs cannot be compared. It takes two rounds of them, as the first may follow hard on a crowd.
      const inVain = before && (time === Infinity ? before.bound === FEWEST : time * NOISE > before.time);
      if (inVain) {
        this.#ownTime = time;
        return time === Infinity ? USUAL : before.bound;
      }
      this.#beforeCut = { bound, time };
      return (bound * QUICK) / Math.max(time, 2 * QUICK);
    }
    if (!this.#mayGrow || this.#pushedBack) return bound;
    if (time < QUICK) return bound * Math.min(2, AIM / time);
    return this.#ownTime > 0 ? bound * NOISE : bound;
  }
}
