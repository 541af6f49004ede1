/** If so few hosts at once are slow, we are not the cause. */
export const FEWEST = 4;

/** Enough to keep the launcher busy with hosts 40 ms away. docs/performance.md gives the reasons. */
export const USUAL = 64;

const MOST = 256;

// Times are shares of the time limit. Growth aims below SLOW even if all hosts share one CPU.
export const QUICK = 0.4;
const AIM = 0.5;
const SLOW = 0.6;

/** Times that differ by less than this factor count as equal. */
const NOISE = 1.25;

/** The hosts that were let in at one size of the window. */
export interface Round {
  readonly size: number;
  readonly times: number[];
  /** A host had to wait. A size that was never reached has proved nothing. */
  filled?: boolean;
  /** A server dropped a connection, so more at once would not help. */
  dropped?: boolean;
}

/** How many hosts may start at once. The median time of each round sets the size of the next. */
export class Window {
  round: Round = { size: USUAL, times: [] };
  /** The last round, if it led to a cut. */
  #beforeCut: { size: number; time: number } | undefined;
  /** What hosts take however few they are, once a cut has shown that to be slow. */
  #ownTime = 0;

  /** `time` is Infinity for a host that timed out. */
  record(round: Round, time: number): void {
    const { size, times } = round;
    if (round !== this.round || times.push(time) < Math.max(FEWEST, size / 2)) return;
    const median = times.sort((a, b) => a - b)[times.length >> 1] as number;
    const next = Math.round(this.#sizeAfter(round, median));
    this.round = { size: Math.max(FEWEST, Math.min(next, MOST)), times: [] };
  }

  #sizeAfter({ size, filled, dropped }: Round, time: number): number {
    const before = this.#beforeCut;
    this.#beforeCut = undefined;
    if (time <= SLOW || (this.#ownTime === Infinity && time < Infinity)) this.#ownTime = 0;
    if (time > Math.max(SLOW, this.#ownTime * NOISE)) {
      // Time-outs cannot be compared. It takes two rounds of them, as servers may still be busy during the first.
      const cutInVain = before && (time === Infinity ? before.size === FEWEST : time * NOISE > before.time);
      if (cutInVain) {
        this.#ownTime = time;
        return time === Infinity ? USUAL : before.size;
      }
      this.#beforeCut = { size, time };
      return time === Infinity ? FEWEST : size / 2;
    }
    if (!filled || dropped) return size;
    if (time < QUICK) return size * Math.min(2, AIM / time);
    return this.#ownTime > 0 ? size * NOISE : size;
  }
}
