import { now } from "../../base/clock.js";
import type { CopyStats } from "../../copy/transfer.js";
import type { Presenter } from "../../output/presenter.js";
import { formatSeconds } from "../../output/progress.js";
import type { Screen } from "../../output/screen.js";
import { progressOn } from "../status-line.js";

const FIRST_MS = 1000;
const EVERY_MS = 250;

/** The rate is that of the last few seconds. */
const SAMPLES = 20;

function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log2(bytes || 1) / 10)));
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power > 0 && amount < 10 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** One live line with bytes, rate and time left. */
export class CopyProgress implements Presenter {
  readonly #screen: Screen;
  readonly #ended = new Set<number>();
  readonly #samples: { at: number; bytes: number }[] = [];
  #rankStats: ReadonlyMap<number, CopyStats> | undefined;
  #timer: NodeJS.Timeout;

  constructor(screen: Screen) {
    this.#screen = screen;
    this.#timer = setTimeout(() => this.#draw(), FIRST_MS);
  }

  watch(rankStats: ReadonlyMap<number, CopyStats>): void {
    this.#rankStats = rankStats;
    this.#samples.push({ at: now(), bytes: 0 });
  }

  onEnd({ rank }: { rank: number }): void {
    this.#ended.add(rank);
  }

  finish(): void {
    clearTimeout(this.#timer);
    this.#screen.clearStatus();
  }

  #draw(): void {
    this.#timer = setTimeout(() => this.#draw(), EVERY_MS);
    const width = this.#screen.statusWidth ?? 80;
    const forms = this.#rankStats ? this.#describe(this.#rankStats) : ["reading the sources"];
    progressOn(this.#screen)(forms.find((form) => form.length < width) ?? forms.at(-1) ?? "");
  }

  #describe(rankStats: ReadonlyMap<number, CopyStats>): string[] {
    let [bytes, total] = [0, 0];
    for (const [rank, stats] of rankStats) {
      bytes += stats.bytes;
      total += this.#ended.has(rank) ? stats.bytes : Math.max(stats.bytes, stats.expectedBytes);
    }
    if (this.#samples.push({ at: now(), bytes }) > SAMPLES) this.#samples.shift();
    const oldest = this.#samples[0] ?? { at: 0, bytes: 0 };
    const rate = (1000 * (bytes - oldest.bytes)) / Math.max(1, now() - oldest.at);
    const pace = `${formatBytes(rate)}/s, ${rate > 0 ? formatSeconds(Math.ceil((total - bytes) / rate)) : "?"} left`;
    const amount = `${formatBytes(bytes)} of ${formatBytes(total)}`;
    return [
      `${amount}, ${pace}; ${this.#ended.size} of ${rankStats.size} hosts done`,
      `${amount}, ${pace}`,
      `${formatBytes(bytes)}, ${pace}`,
    ];
  }
}
