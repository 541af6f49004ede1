import { cached } from "../base/async.js";
import { printable } from "../base/text.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import { formatRanks } from "../idset/ranks.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { type Ending, verdictOf } from "./verdict.js";

/** Errors wait this long for others like them, to share a line. */
const FOLD_MS = 1000;

export interface SummaryOptions {
  readonly program: string;
  readonly inventory: Inventory;
  readonly overSsh: boolean;
  /** What errors about launching are about. Without it, every error is about its host. */
  readonly subject?: string;
  /** Leaves out the last lines, for a caller that has its own. */
  readonly errorsOnly?: boolean;
  readonly quiet: boolean;
}

/** Errors while the run goes on, and at its end a line for each way in which ranks failed. */
export class Summary implements Presenter {
  readonly #screen: Screen;
  readonly #options: SummaryOptions;
  /** For a person, unless all ranks are on one machine. Scripts read the other form. */
  readonly #namesHosts: boolean;
  readonly #errors = new Map<string, { ranks: IdSet; aboutHost: boolean }>();
  readonly #verdicts = new Map<string, IdSet>();
  readonly #failed = new IdSet();
  readonly #unstarted = new IdSet();
  readonly #connecting = new Set<number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(screen: Screen, options: SummaryOptions) {
    const { overSsh, inventory } = options;
    this.#screen = screen;
    this.#options = options;
    this.#namesHosts =
      screen.isTerminal("stderr") &&
      (overSsh || inventory.labels.some((label) => label !== inventory.labels[0]));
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
    const { rank, outcome, phase } = report;
    const message = "message" in outcome ? outcome.message : report.inputLoss;
    const aboutHost =
      outcome.kind !== "failed" || !!phase || /^(ENOTDIR|EKEYREJECTED|ENOTSUP)$/.test(outcome.code);
    if (message !== undefined)
      cached(this.#errors, message, () => ({ ranks: new IdSet(), aboutHost })).ranks.add(rank);
    const verdict = verdictOf(report);
    if (verdict) (outcome.kind === "cancelled" ? this.#unstarted : this.#failed).add(rank);
    // As in flux exec, a command that could not start has its error and no more. But that error may name no host.
    if (verdict && (outcome.kind !== "failed" || phase || (this.#namesHosts && !aboutHost)))
      cached(this.#verdicts, verdict, () => new IdSet()).add(rank);
    this.#settle(rank);
  }

  finish(): void {
    const { quiet, program, inventory, overSsh } = this.#options;
    this.#reportErrors();
    if (quiet || this.#options.errorsOnly) return;
    if (overSsh && !this.#namesHosts && !this.#failed.isEmpty()) {
      const rest = this.#unstarted.isEmpty()
        ? ""
        : `; never started on ${inventory.foldSorted(this.#unstarted)}`;
      this.#say(`${program}: failed on ${inventory.foldSorted(this.#failed)}${rest}`);
    }
    for (const [verdict, ranks] of [...this.#verdicts].sort(([, a], [, b]) => byFirst(a, b))) {
      const who = this.#namesHosts
        ? `${inventory.foldSorted(ranks)} (rank${ranks.size > 1 ? "s" : ""} ${ranks})`
        : formatRanks(ranks);
      this.#say(`${who}: ${this.#screen.paint.stderr("red", verdict)}`);
    }
  }

  /** A long run must not keep quiet until its end about a host that is down. */
  #settle(rank: number): void {
    this.#connecting.delete(rank);
    if (this.#connecting.size === 0 && this.#errors.size > 0)
      this.#timer ??= setTimeout(() => this.#reportErrors(), FOLD_MS);
  }

  #reportErrors(): void {
    const { program, inventory, subject } = this.#options;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const [message, { ranks, aboutHost }] of [...this.#errors].sort(([, a], [, b]) =>
      byFirst(a.ranks, b.ranks),
    )) {
      const about = (aboutHost ? undefined : subject) ?? inventory.fold(ranks);
      const error = this.#screen.paint.stderr("red", "Error:");
      this.#say(`${program}: ${error} rank ${formatRanks(ranks)}: ${printable(`${about}: ${message}`)}`);
    }
    this.#errors.clear();
  }

  #say(line: string): void {
    void this.#screen.print("stderr", line);
  }
}

function byFirst(a: IdSet, b: IdSet): number {
  return (a.first() ?? 0) - (b.first() ?? 0);
}
