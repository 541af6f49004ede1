import { now } from "../base/clock.js";
import { type Phase, type RankReport, rankCode } from "../exec/report.js";
import type { Inventory } from "../hosts/inventory.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";

const FIRST_MS = 1000;
const EVERY_MS = 200;
const FEW = 8;

export interface Counts {
  queued: number;
  connecting: number;
  running: number;
  waiting?: number;
  rebooting?: number;
  checking?: number;
  done: number;
  failed: number;
}

/** Each with its short name, and whether it shows even for no ranks. */
const STATES = [
  ["queued", "queued", false],
  ["connecting", "conn", true],
  ["waiting", "wait", false],
  ["running", "run", true],
  ["rebooting", "reboot", false],
  ["checking", "check", false],
  ["done", "ok", true],
  ["failed", "fail", true],
] as const;

export function formatSeconds(seconds: number): string {
  return seconds < 60
    ? `${seconds}s`
    : `${Math.floor(seconds / 60)}m${String(seconds % 60).padStart(2, "0")}s`;
}

/** The fullest wording that fits. `waitingFor` is given once few hosts remain. */
export function formatProgress(
  counts: Counts,
  seconds: number,
  waitingFor: string | undefined,
  width: number,
): string {
  const time = formatSeconds(seconds);
  const list = (form: 0 | 1, all: boolean): string =>
    STATES.flatMap(([state, short, always]) => {
      const count = counts[state] ?? 0;
      return count > 0 || (all && always) ? [`${count} ${form === 0 ? state : short}`] : [];
    }).join(", ");
  const { done, failed } = counts;
  const left = Object.values(counts).reduce((sum, count) => sum + count) - done - failed;
  const tail = (lead: string): string => (waitingFor ? `; ${lead}${waitingFor}` : "");
  const forms = [
    `${time}: ${list(0, true)}${tail("waiting for ")}`,
    `${time}: ${list(0, false)}${tail("waiting for ")}`,
    `${time}: ${list(1, false)}${tail("")}`,
    `${time}: ${left} left${failed ? `, ${failed} fail` : ""}${tail("")}`,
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
  readonly #counts: Required<Counts>;
  readonly #above: boolean;
  readonly #states = new Map<number, keyof Counts>();
  readonly #startedAt = now();
  #timer = setTimeout(() => this.#draw(), FIRST_MS);

  constructor(
    screen: Screen,
    inventory: Inventory,
    ranks: readonly number[],
    mayDraw: () => boolean,
    above: boolean,
  ) {
    this.#screen = screen;
    this.#inventory = inventory;
    this.#mayDraw = mayDraw;
    this.#above = above;
    this.#counts = {
      queued: ranks.length,
      connecting: 0,
      waiting: 0,
      running: 0,
      rebooting: 0,
      checking: 0,
      done: 0,
      failed: 0,
    };
  }

  onTurn(rank: number): void {
    this.#move(rank, "connecting");
  }

  onPhase(rank: number, phase: Phase): void {
    this.#move(rank, phase);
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
    this.#states.set(rank, to);
  }

  #draw(): void {
    this.#timer = setTimeout(() => this.#draw(), EVERY_MS);
    if (!this.#mayDraw()) return;
    const seconds = Math.floor((now() - this.#startedAt) / 1000);
    const waitingFor = this.#states.size <= FEW ? this.#inventory.foldSorted(this.#states.keys()) : undefined;
    const line = formatProgress(this.#counts, seconds, waitingFor, this.#screen.statusWidth ?? 80);
    this.#screen.showStatus(
      this.#screen.paint.stderr(this.#counts.failed > 0 ? "yellow" : "dim", line),
      this.#above,
    );
  }
}
