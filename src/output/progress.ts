import { now } from "../base/clock.js";
import { type RankReport, rankCode } from "../exec/report.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";

const FIRST_MS = 1000;
const EVERY_MS = 200;
const FEW = 8;

export interface Counts {
  queued: number;
  connecting: number;
  running: number;
  done: number;
  failed: number;
}

/** The fullest wording that fits. `waitingFor` is given once few hosts remain. */
export function formatProgress(
  counts: Counts,
  seconds: number,
  waitingFor: string | undefined,
  width: number,
): string {
  const time =
    seconds < 60 ? `${seconds}s` : `${Math.floor(seconds / 60)}m${String(seconds % 60).padStart(2, "0")}s`;
  const { queued, connecting, running, done, failed } = counts;
  const list = (words: string[], all: boolean): string =>
    [queued, connecting, running, done, failed]
      .flatMap((count, at) => (count > 0 || (all && at > 0) ? [`${count} ${words[at]}`] : []))
      .join(", ");
  const long = ["queued", "connecting", "running", "done", "failed"];
  const short = ["queued", "conn", "run", "ok", "fail"];
  const tail = (lead: string): string => (waitingFor ? `; ${lead}${waitingFor}` : "");
  const forms = [
    `${time}: ${list(long, true)}${tail("waiting for ")}`,
    `${time}: ${list(long, false)}${tail("waiting for ")}`,
    `${time}: ${list(short, false)}${tail("")}`,
    `${time}: ${queued + connecting + running} left${failed ? `, ${failed} fail` : ""}${tail("")}`,
  ];
  // The last column stays empty, or the terminal would wrap.
  return (
    forms.find((form) => form.length < width) ??
    `${forms.at(-1)?.slice(0, Math.max(0, width - 4))}...`.slice(0, width - 1)
  );
}

/** One live line on the terminal, for a run that takes a while. */
export class Progress implements Presenter {
  readonly #screen: Screen;
  readonly #inventory: Inventory;
  readonly #mayDraw: () => boolean;
  readonly #counts: Counts;

  readonly #states = new Map<number, "connecting" | "running">();
  readonly #startedAt = now();
  #timer = setTimeout(() => this.#draw(), FIRST_MS);

  constructor(screen: Screen, inventory: Inventory, ranks: readonly number[], mayDraw: () => boolean) {
    this.#screen = screen;
    this.#inventory = inventory;
    this.#mayDraw = mayDraw;

    this.#counts = { queued: ranks.length, connecting: 0, running: 0, done: 0, failed: 0 };
  }

  onTurn(rank: number): void {
    this.#move(rank, "connecting");
  }

  onStart(rank: number): void {
    this.#move(rank, "running");
  }

  onEnd(report: RankReport): void {
    this.#move(report.rank, rankCode(report) === 0 ? "done" : "failed");
    this.#states.delete(report.rank);
  }

  finish(): void {
    clearTimeout(this.#timer);
    this.#screen.clearStatus();
  }

  #move(rank: number, to: Exclude<keyof Counts, "queued">): void {
    this.#counts[this.#states.get(rank) ?? "queued"]--;
    this.#counts[to]++;
    if (to === "connecting" || to === "running") this.#states.set(rank, to);
  }

  #draw(): void {
    this.#timer = setTimeout(() => this.#draw(), EVERY_MS);
    if (!this.#mayDraw()) return;
    const seconds = Math.floor((now() - this.#startedAt) / 1000);
    const waitingFor =
      this.#states.size <= FEW ? this.#inventory.fold(IdSet.from(this.#states.keys())) : undefined;
    const line = formatProgress(this.#counts, seconds, waitingFor, this.#screen.statusWidth ?? 80);
    this.#screen.showStatus(this.#screen.paint.stderr(this.#counts.failed > 0 ? "yellow" : "dim", line));
  }
}
