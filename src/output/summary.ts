import { cached } from "../base/async.js";
import { printable } from "../base/text.js";
import type { RankReport } from "../exec/report.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import type { Started } from "../process/seam.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { verdictOf } from "./verdict.js";

/** Errors wait this long for others like them, to share a line. */
const FOLD_MS = 1000;

export function formatRanks(ranks: IdSet): string {
  return ranks.encode({ range: true, brackets: true });
}

export interface SummaryOptions {
  readonly program: string;
  readonly inventory: Inventory;
  readonly ranks: number;
  /** What errors about launching are about. */
  readonly subject: string;
  readonly cwd: string | undefined;
  readonly quiet: boolean;
  /** Said once if the command was not found. */
  readonly hint?: string | undefined;
}

/** Errors while the run goes on, and at its end a line for each way in which ranks failed. */
export class Summary implements Presenter {
  readonly #screen: Screen;
  readonly #options: SummaryOptions;
  readonly #errors = new Map<string, { ranks: IdSet; aboutHost: boolean }>();
  readonly #verdicts = new Map<string, IdSet>();
  readonly #moved = new IdSet();
  readonly #connecting = new Set<number>();
  #settled = 0;
  #hint: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(screen: Screen, options: SummaryOptions) {
    this.#screen = screen;
    this.#options = options;
  }

  onTurn(rank: number): void {
    this.#connecting.add(rank);
  }

  onStart(rank: number, { cwdMissing }: Started): void {
    if (cwdMissing) this.#moved.add(rank);
    this.#settle(rank);
  }

  onEnd(report: Pick<RankReport, "rank" | "outcome" | "timedOut" | "inputLoss">): void {
    const { rank, outcome } = report;
    const message = "message" in outcome ? outcome.message : report.inputLoss;
    if (message !== undefined) {
      const aboutHost = outcome.kind !== "failed" || /^(ENOTDIR|EKEYREJECTED|ENOTSUP)$/.test(outcome.code);
      cached(this.#errors, message, () => ({ ranks: new IdSet(), aboutHost })).ranks.add(rank);
    }
    if (outcome.kind === "failed" && outcome.code === "ENOENT") this.#hint = this.#options.hint;
    // As in flux exec, a command that could not start has its error and no more.
    const verdict = outcome.kind === "failed" ? undefined : verdictOf(report);
    if (verdict) cached(this.#verdicts, verdict, () => new IdSet()).add(rank);
    this.#settle(rank);
  }

  finish(): void {
    const { quiet, program } = this.#options;
    this.#reportErrors(true);
    if (this.#hint) this.#say(`${program}: ${this.#hint}`);
    const lines = [...this.#verdicts].sort(([, a], [, b]) => (a.first() ?? 0) - (b.first() ?? 0));
    for (const [verdict, ranks] of quiet ? [] : lines)
      this.#say(`${formatRanks(ranks)}: ${this.#screen.paint.stderr("red", verdict)}`);
  }

  /** A long run must not keep quiet until its end about a host that is down. */
  #settle(rank: number): void {
    if (this.#connecting.delete(rank)) this.#settled++;
    if (this.#connecting.size > 0 || this.#timer || (this.#errors.size === 0 && this.#moved.isEmpty()))
      return;
    this.#timer = setTimeout(() => this.#reportErrors(this.#settled === this.#options.ranks), FOLD_MS);
  }

  #reportErrors(allSettled: boolean): void {
    const { program, inventory, subject, cwd, quiet } = this.#options;
    const paint = this.#screen.paint.stderr;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (allSettled && !quiet && !this.#moved.isEmpty()) {
      const where = `rank ${formatRanks(this.#moved)}: ${inventory.fold(this.#moved)}`;
      this.#say(
        `${program}: ${paint("yellow", "Warning:")} ${where}: no directory ${printable(cwd ?? "")} there, so the command runs in /tmp`,
      );
    }
    if (allSettled) this.#moved.clear();
    for (const [message, { ranks, aboutHost }] of [...this.#errors].sort(
      ([, a], [, b]) => (a.ranks.first() ?? 0) - (b.ranks.first() ?? 0),
    )) {
      const about = aboutHost ? inventory.fold(ranks) : subject;
      this.#say(
        `${program}: ${paint("red", "Error:")} rank ${formatRanks(ranks)}: ${printable(`${about}: ${message}`)}`,
      );
    }
    this.#errors.clear();
  }

  #say(line: string): void {
    void this.#screen.print("stderr", line);
  }
}
