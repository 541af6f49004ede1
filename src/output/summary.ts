import { cached } from "../base/async.js";
import type { Inventory } from "../hosts/inventory.js";
import { IdSet } from "../idset/idset.js";
import { byFirstRank, formatRanks } from "../idset/ranks.js";
import { isAboutHost } from "./errors.js";
import type { Presenter } from "./presenter.js";
import type { Screen } from "./screen.js";
import { type Ending, verdictOf } from "./verdict.js";

interface SummaryOptions {
  readonly program: string;
  readonly inventory: Inventory;
  readonly overSsh: boolean;
}

/** At a run's end, a line for each way in which ranks failed. */
export class Summary implements Presenter {
  readonly #screen: Screen;
  readonly #options: SummaryOptions;
  /** For a person, unless all ranks are on one machine. Scripts read the other form. */
  readonly #namesHosts: boolean;
  readonly #verdicts = new Map<string, IdSet>();
  readonly #failed = new IdSet();
  readonly #unstarted = new IdSet();

  constructor(screen: Screen, options: SummaryOptions) {
    const { overSsh, inventory } = options;
    this.#screen = screen;
    this.#options = options;
    this.#namesHosts =
      screen.isTerminal("stderr") &&
      (overSsh || inventory.labels.some((label) => label !== inventory.labels[0]));
  }

  onEnd(report: Ending & { rank: number }): void {
    const { rank, outcome, phase } = report;
    const verdict = verdictOf(report);
    if (verdict) (outcome.kind === "cancelled" ? this.#unstarted : this.#failed).add(rank);
    // As in flux exec, a command that could not start has its error and no more. But that error may name no host.
    if (verdict && (outcome.kind !== "failed" || phase || (this.#namesHosts && !isAboutHost(report))))
      cached(this.#verdicts, verdict, () => new IdSet()).add(rank);
  }

  finish(): void {
    const { program, inventory, overSsh } = this.#options;
    if (overSsh && !this.#namesHosts && !this.#failed.isEmpty()) {
      const rest = this.#unstarted.isEmpty()
        ? ""
        : `; never started on ${inventory.foldSorted(this.#unstarted)}`;
      this.#say(`${program}: failed on ${inventory.foldSorted(this.#failed)}${rest}`);
    }
    for (const [verdict, ranks] of [...this.#verdicts].sort(([, a], [, b]) => byFirstRank(a, b))) {
      const who = this.#namesHosts
        ? `${inventory.foldSorted(ranks)} (rank${ranks.size > 1 ? "s" : ""} ${ranks})`
        : formatRanks(ranks);
      this.#say(`${who}: ${this.#screen.paint.stderr("red", verdict)}`);
    }
  }

  #say(line: string): void {
    void this.#screen.print("stderr", line);
  }
}
