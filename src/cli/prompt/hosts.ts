import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { audited } from "../../exec/planner.js";
import { unsent } from "../../exec/stage.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import type { Presenter } from "../../output/presenter.js";
import { EXIT_NO_HOST } from "../../process/outcome.js";
import { GRACE_MS } from "../../process/signals.js";
import { Shells, type Statement } from "../../prompt/shells.js";
import type { Logger } from "../logger.js";
import { createJournal } from "../run/presenters.js";
import { type LineResult, LineRunner, type RunnerOptions } from "./runner.js";

export interface LineOutcome {
  readonly status: number;
  /** A shell would not have gone on to the next line. */
  readonly stops: boolean;
}

/** The prompt's hosts: which are chosen, which of those take lines, and what a line's end means for the next. */
export class PromptHosts {
  readonly all: IdSet;
  chosen: IdSet;
  #failed = new IdSet();
  /** A signal has come since the last line was read. If that ends the prompt, no host may hold it up. */
  #signalled = false;
  readonly #inventory: Inventory;
  readonly #args: RunnerOptions["args"];
  readonly #plan: Plan;
  readonly #logger: Logger;
  readonly #typed: boolean;
  readonly #shells: Shells;
  readonly #runner: LineRunner;

  constructor(plan: Plan, options: Omit<RunnerOptions, "onEnd">) {
    const { args, logger, typed } = options;
    this.all = this.chosen = IdSet.from(plan.ranks);
    this.#inventory = plan.instance.inventory;
    this.#args = args;
    this.#plan = plan;
    this.#logger = logger;
    this.#typed = typed;
    this.#shells = new Shells(
      { ...plan, audit: undefined },
      { typed, ownShell: args.login === true && !args.shell },
    );
    this.#runner = new LineRunner({
      ...options,
      onSignal: (signal) => {
        this.#signalled = true;
        options.onSignal(signal);
      },
      onEnd: (rank, report) => this.#shells.note(rank, report),
    });
  }

  /** Where the next line will run. */
  get live(): IdSet {
    return this.#shells.present(this.chosen);
  }

  /** The chosen hosts on which the last line failed, or did not run. */
  get failed(): IdSet {
    return this.#failed.intersection(this.chosen);
  }

  directoryOf(rank: number): string | undefined {
    return this.#shells.directoryOf(rank);
  }

  async logIn(): Promise<number> {
    const { status, failed } = await this.#runner.run(this.#shells.starting(this.all, false), {});
    this.#failed = failed;
    return status;
  }

  /** Chooses `ranks`, and lets in again those that were out. Returns the status of their logins. */
  async choose(ranks: IdSet, evenExited: boolean): Promise<number> {
    const shells = this.#shells;
    this.chosen = ranks;
    shells.readmit(ranks);
    const gone = evenExited ? shells.absent(ranks, "lost", "exited") : shells.absent(ranks, "lost");
    const astray = this.#typed ? new IdSet() : shells.astray(gone);
    this.#tell(astray, "stays out, since its last directory is not known");
    const out = gone.difference(astray);
    if (out.isEmpty()) return 0;
    const { status } = await this.#runner.run(shells.starting(out, true), {});
    this.#tell(
      shells.present(out),
      "connected again, in a new shell: its variables and functions are gone, so it is under set -u",
    );
    return status;
  }

  /** The first command in `lines`, if it ends there; or the number of a signal that came meanwhile. */
  read(lines: readonly string[], known: number): Promise<Statement | undefined | number> {
    this.#signalled = false;
    const asked = this.live.isEmpty() ? this.#shells.present(this.all) : this.live;
    return this.#runner.unlessSignalled(this.#shells.read(asked, lines, known));
  }

  async run(statement: Statement, display: Presenter): Promise<LineOutcome> {
    const [shells, ranks] = [this.#shells, this.live];
    const lost = shells.absent(this.chosen, "lost", "refused");
    const missing = lost.union(shells.absent(this.chosen, "skipped"));
    const missed = lost.isEmpty() ? Number(!missing.isEmpty()) : EXIT_NO_HOST;
    this.#failed = missing;
    if (ranks.isEmpty()) {
      if (!missing.isEmpty()) await (await this.#openJournal(statement, missing, {})).finish?.([]);
      this.#logger.warn("no host is both chosen and connected, so nothing ran");
      return { status: Math.max(missed, statement.isBroken ? 2 : 0), stops: statement.isBroken };
    }
    const wasStrict = !shells.strict(ranks).isEmpty();
    const plan = await this.#withAudit(shells.running(ranks, statement), statement);
    const result = await this.#runner.run(
      plan,
      display,
      await this.#openJournal(statement, missing, display),
    );
    this.#failed = missing.union(result.failed);
    const exited = shells.absent(ranks, "exited");
    this.#tell(
      shells.absent(ranks, "skipped"),
      "did not get that line, and is left out until it is chosen again",
    );
    if (this.#typed) this.#tell(exited, "the shell has exited; :all starts a new one");

    // A person gets the prompt back for trouble on any host. A script goes on with the hosts that are left.
    const hasEnded = this.#typed
      ? result.timedOut || statement.wrong.size > 0 || !exited.union(shells.upset(ranks)).isEmpty()
      : exited.size === ranks.size;
    const isFatal = failsUnderSetE(result, shells.strict(shells.present(ranks)), wasStrict, missed > 0);
    return { status: Math.max(result.status, missed), stops: statement.isBroken || hasEnded || isFatal };
  }

  /** Ends the shells. `display` gets what their EXIT traps and jobs still print. */
  async leave(status: number | undefined, display: Presenter): Promise<number> {
    const plan = this.#shells.leaving(status);
    const timer = this.#signalled ? setTimeout(() => void this.#shells.close(), GRACE_MS) : undefined;
    try {
      if (plan.ranks.length === 0) return 0;
      const { status } = await this.#runner.run(plan, display);
      this.#tell(
        this.#shells.absent(IdSet.from(plan.ranks), "lost"),
        "its shell was lost after the last line, so an EXIT trap may not have run",
      );
      return status;
    } finally {
      clearTimeout(timer);
      await this.#shells.close();
    }
  }

  /** Each line is a run of its own, for syslog and for the journal. */
  async #withAudit(line: Plan, { lines }: Statement): Promise<Plan> {
    const { audit, sudo } = this.#args;
    return audit ? audited({ ...line, login: this.#plan.login }, { sudo, line: lines.join("\n") }) : line;
  }

  /** The line is meant for the `missing` hosts too. */
  async #openJournal({ lines }: Statement, missing: IdSet, { largestGroup }: Presenter): Promise<Presenter> {
    const plan = { ...this.#plan, ranks: [...this.live.union(missing)] };
    const details = { sudo: this.#args.sudo, interactive: true };
    const journal = await createJournal(this.#args, plan, this.#logger, {
      command: [lines.join("\n")],
      details,
      usual: largestGroup,
    });
    for (const rank of missing) journal.onEnd?.(unsent(plan, rank));
    return journal;
  }

  #tell(ranks: IdSet, news: string): void {
    if (!ranks.isEmpty()) this.#logger.alert(`${printable(this.#inventory.foldSorted(ranks))}: ${news}`);
  }
}

/**
 * Under `set -e`, a failure on one host stops all. The shells that are `strict` and still there have let theirs
 * pass, as after `!` or before `&&`.
 */
function failsUnderSetE(result: LineResult, strict: IdSet, wasStrict: boolean, missedSome: boolean): boolean {
  const failed = result.timedOut || !result.failed.difference(strict).isEmpty();
  return wasStrict ? failed || missedSome : failed && !strict.isEmpty();
}
