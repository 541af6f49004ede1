import { cached } from "../base/async.js";
import type { Plan } from "../exec/plan.js";
import type { RankReport } from "../exec/report.js";
import { isRefusal } from "../exec/rolling/retry.js";
import { IdSet } from "../idset/idset.js";
import { withSpawn } from "../process/adapt.js";
import type { Instance, ProcessListener } from "../process/seam.js";
import { newToken } from "../remote/greeting.js";
import { complaintLine, firstLine, type ShellSettings } from "./code.js";
import { Line } from "./line.js";
import { Shell } from "./shell.js";
import { findCommand, type Verdict } from "./syntax.js";

const AT_ONCE = { fanout: undefined, pause: undefined, maxFailures: undefined };

/** A whole command. */
export interface Statement {
  readonly lines: readonly string[];
  /** The ranks whose shell cannot read it. */
  readonly wrong: ReadonlyMap<number, Extract<Verdict, { kind: "wrong" }>>;
  /** No shell can, so the lines after it may be the rest of a block. */
  readonly isBroken: boolean;
}

/** Why a rank takes no lines. One that was `skipped` never got a line that others did, and still has its shell. */
export type Absence = "lost" | "refused" | "exited" | "skipped";

/** What the prompt knows of one rank. */
interface RankState {
  shell?: Shell | undefined;
  line?: Line | undefined;
  /** It outlasts the shell, so that a new one starts there. */
  directory?: string | undefined;
  absence?: Absence | undefined;
}

/** The shells of a prompt's hosts. It makes a plan for each line, and learns from the reports which shells are left. */
export class Shells {
  readonly #plan: Plan;
  readonly #settings: ShellSettings;
  readonly #states = new Map<number, RankState>();
  readonly #closing: Promise<void>[] = [];

  constructor(plan: Plan, settings: Omit<ShellSettings, "mark">) {
    this.#plan = plan;
    this.#settings = { ...settings, mark: newToken() };
  }

  /** Those of `ranks` that are absent for one of these reasons. */
  absent(ranks: IdSet, ...reasons: Absence[]): IdSet {
    return this.#those(ranks, ({ absence }) => absence !== undefined && reasons.includes(absence));
  }

  present(ranks: IdSet): IdSet {
    return this.#those(ranks, ({ absence }) => absence === undefined);
  }

  /** Those whose last line an error has cut short. */
  upset(ranks: IdSet): IdSet {
    return this.#those(ranks, ({ line }) => line?.aftermath === "upset");
  }

  /** Those that are under `set -e`. */
  strict(ranks: IdSet): IdSet {
    return this.#those(ranks, ({ shell }) => shell?.stopsAtFailure === true);
  }

  /** Those whose shell could not report its directory, so that a new one would start elsewhere. */
  astray(ranks: IdSet): IdSet {
    return this.#those(ranks, ({ directory }) => directory === "");
  }

  directoryOf(rank: number): string | undefined {
    return this.#stateOf(rank).directory;
  }

  /** The first command in `lines` as the shells of `ranks` read it, if it ends there. The first `known` are too few. */
  async read(ranks: IdSet, lines: readonly string[], known: number): Promise<Statement | undefined> {
    const kinds = new Map<unknown, Map<number, Shell>>();
    for (const rank of ranks) {
      const { shell } = this.#stateOf(rank);
      if (shell) cached(kinds, shell.kind ?? rank, () => new Map()).set(rank, shell);
    }
    const groups = [...kinds.values()];
    const checkers = groups.map((group) => [...group.values()]);
    const extent = await findCommand(checkers, lines, known);
    if (!extent) return undefined;
    const { count, verdicts } = extent;
    const wrong = groups.flatMap((group, at) => {
      const verdict = verdicts[at];
      return verdict?.kind === "wrong" ? Array.from(group.keys(), (rank) => [rank, verdict] as const) : [];
    });
    const isBroken = verdicts.every((verdict) => verdict?.kind !== "whole");
    return { lines: lines.slice(0, count), wrong: new Map(wrong), isBroken };
  }

  /** Starts a shell on each of `ranks`, all at once, so that logins ask their questions before any line runs. */
  starting(ranks: IdSet, again: boolean): Plan {
    const { instance, login } = this.#plan;
    // If we are lost, the attendant must live to end the current line, and spare the daemons of earlier ones.
    const outlive = login.helper !== undefined;
    // A variable that the other shells have must not pass for an empty one.
    const text = `${firstLine(this.#settings)}${again ? "; set -u" : ""}`;
    const plan = this.#planOf(ranks, (rank, command, listener) => {
      const state = this.#stateOf(rank);
      const place = state.directory && { cwd: state.directory, cwdRequired: true };
      state.shell?.process.abandon();
      state.shell = new Shell(instance, rank, { ...command, ...place, outlive }, this.#settings);
      return this.#startLine(rank, text, listener);
    });
    return { ...plan, ...AT_ONCE, timeout: undefined };
  }

  running(ranks: IdSet, { lines, wrong }: Statement): Plan {
    const text = lines.join("\n");
    return this.#planOf(ranks, (rank, _command, listener) => {
      const verdict = wrong.get(rank);
      const own = verdict ? complaintLine(verdict.complaint, verdict.status, this.#settings) : text;
      return this.#startLine(rank, own, listener);
    });
  }

  /** Has all shells that are left exit, which runs their EXIT traps. One that is gone has not failed: the last line may have been a reboot. */
  leaving(status: number | undefined): Plan {
    const ranks = this.#those(IdSet.from(this.#plan.ranks), ({ shell }) => shell !== undefined);
    const plan = this.#planOf(ranks, (rank, _command, listener) => {
      const code = status ?? this.#stateOf(rank).shell?.lastStatus ?? 0;
      return this.#startLine(rank, `exit ${code}`, listener, code);
    });
    return { ...plan, ...AT_ONCE, stages: undefined };
  }

  /** To be called for each rank of a plan from here, without a report if the run was cut short. */
  note(rank: number, report: RankReport | undefined): void {
    const state = this.#stateOf(rank);
    const { shell, line } = state;
    state.directory = shell?.directory ?? state.directory;
    if (!line) state.absence ??= shell ? "skipped" : "lost";
    else if (line.aftermath === "ready") state.absence = undefined;
    else if (line.aftermath === "upset") state.absence = this.#settings.typed ? undefined : "exited";
    else {
      state.absence = report && isRefusal(report.outcome) ? "refused" : line.aftermath;
      state.shell = undefined;
      if (line.aftermath === "lost") shell?.process.abandon();
      else if (shell) this.#closing.push(shell.close());
      // A person has been told that it is gone, and may try again without it.
      if (this.#settings.typed && report?.outcome.kind === "failed") state.directory = undefined;
    }
  }

  /** Lets ranks that were skipped take lines again. */
  readmit(ranks: IdSet): void {
    for (const rank of this.absent(ranks, "skipped")) this.#stateOf(rank).absence = undefined;
  }

  async close(): Promise<void> {
    for (const { shell } of this.#states.values()) shell?.process.abandon();
    await Promise.all(this.#closing);
  }

  #stateOf(rank: number): RankState {
    return cached(this.#states, rank, () => ({}));
  }

  #those(ranks: IdSet, test: (state: RankState) => boolean): IdSet {
    return IdSet.from([...ranks].filter((rank) => test(this.#stateOf(rank))));
  }

  #planOf(ranks: IdSet, spawn: Instance["spawn"]): Plan {
    for (const rank of ranks) this.#stateOf(rank).line = undefined;
    return { ...this.#plan, ranks: [...ranks], instance: withSpawn(this.#plan.instance, spawn) };
  }

  #startLine(rank: number, text: string, listener: ProcessListener, expected?: number): Line {
    const state = this.#stateOf(rank);
    state.line = new Line(state.shell as Shell, text, listener, expected);
    return state.line;
  }
}
