import { cached } from "../base/async.js";
import { printable } from "../base/text.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import { byFirstRank, formatRanks } from "../idset/ranks.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import type { Ending } from "./verdict.js";

/** Errors wait this long for others like them, to share a line. */
const FOLD_MS = 1000;

interface ErrorOptions {
  readonly program: string;
  readonly inventory: Inventory;
  /** What errors about launching are about. Without it, every error is about its host. */
  readonly subject?: string;
}

/** Whether a rank's error would be the same for any command. */
export function isAboutHost({ outcome, phase }: Ending): boolean {
  return outcome.kind !== "failed" || !!phase || /^(ENOTDIR|EKEYREJECTED|ENOTSUP)$/.test(outcome.code);
}

/** The ranks' errors, while the run goes on. Equal ones share a line. */
export class ErrorLines implements Presenter {
  readonly #screen: Screen;
  readonly #options: ErrorOptions;
  readonly #errors = new Map<string, { ranks: IdSet; aboutHost: boolean }>();
  readonly #connecting = new Set<number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(screen: Screen, options: ErrorOptions) {
    this.#screen = screen;
    this.#options = options;
  }

  onTurn(rank: number): void {
    this.#connecting.add(rank);
  }

  onPhase(rank: number): void {
    this.#settle(rank);
  }

  onStart(rank: number): void {
    this.#settle(rank);
  }

  onEnd(report: Ending & { rank: number }): void {
    const { rank, outcome } = report;
    const message = "message" in outcome ? outcome.message : report.inputLoss;
    if (message !== undefined)
      cached(this.#errors, message, () => ({ ranks: new IdSet(), aboutHost: isAboutHost(report) })).ranks.add(
        rank,
      );
    this.#settle(rank);
  }

  finish(): void {
    this.#report();
  }

  /** A long run must not keep quiet until its end about a host that is down. */
  #settle(rank: number): void {
    this.#connecting.delete(rank);
    if (this.#connecting.size === 0 && this.#errors.size > 0)
      this.#timer ??= setTimeout(() => this.#report(), FOLD_MS);
  }

  #report(): void {
    const { program, inventory, subject } = this.#options;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const sorted = [...this.#errors].sort(([, a], [, b]) => byFirstRank(a.ranks, b.ranks));
    for (const [message, { ranks, aboutHost }] of sorted) {
      const about = (aboutHost ? undefined : subject) ?? inventory.fold(ranks);
      const error = this.#screen.paint.stderr("red", "Error:");
      const text = printable(`${about}: ${message}`);
      void this.#screen.print("stderr", `${program}: ${error} rank ${formatRanks(ranks)}: ${text}`);
    }
    this.#errors.clear();
  }
}
