import { basename } from "node:path";
import { isatty } from "node:tty";
import { LONGEST_MS } from "../../base/duration.js";
import { CodedError, causeOf, codeOf, invalid } from "../../base/errors.js";
import { plural, printable, quoted } from "../../base/text.js";
import type { OpenedInstance } from "../../connect/open.js";
import type { ExecOptions } from "../../exec/options.js";
import { findPlacement, type Plan, planRun } from "../../exec/plan.js";
import { rankCode } from "../../exec/report.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import { groupRanks } from "../../idset/ranks.js";
import { GatheredOutput } from "../../output/gather.js";
import { JsonOutput } from "../../output/json.js";
import type { Presenter } from "../../output/presenter.js";
import { EXIT_NO_HOST } from "../../process/outcome.js";
import { endsProcesses, SIGNAL } from "../../process/signals.js";
import { combine, createProgress, createSummary, withMovedWarning } from "../exec/presenters.js";
import { tellOfSurvivors, watchSignals } from "../exec/signals.js";
import type { Arguments } from "../options/parse.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { Absent } from "./absent.js";
import { type Lines, linesOfPipe, TypedLines } from "./lines.js";
import { Shells } from "./shells.js";
import { isUnfinished } from "./syntax.js";

/** How long a person's line waits for a host that was lost. A script's waits for the host's own time limit. */
const RECALL_MS = 1500;

const HELP = `Each line runs on the chosen hosts.
cd, export and umask last.
  :hosts       who is chosen, and where
  :only HOSTS  choose only these
  :drop HOSTS  leave these out
  :failed      choose the last failures
  :all         choose all again
  :diff        diffs on or off
  :diff CMD    one command, as diffs
  :quit        leave, as Ctrl-D does
Ctrl-C ends a command, not the prompt.`;

export async function runPrompt(
  parsed: Arguments,
  options: ExecOptions,
  opened: OpenedInstance,
  voice: Voice,
  terminal: Terminal,
): Promise<number> {
  const plan = await planRun(opened, [":"], options);
  const choose = async (rank: string): Promise<IdSet> =>
    IdSet.from((await findPlacement(opened, { jobid: options.jobid, rank })).ranks);
  return new Prompt(parsed, plan, choose, voice, terminal).run();
}

class Prompt {
  readonly #parsed: Arguments;
  readonly #plan: Plan;
  readonly #choose: (hosts: string) => Promise<IdSet>;
  readonly #voice: Voice;
  readonly #terminal: Terminal;
  readonly #shells: Shells;
  readonly #absent: Absent;
  readonly #all: IdSet;
  /** Undefined where the lines come from a pipe. */
  readonly #typed = isatty(0) ? new TypedLines() : undefined;
  #chosen: IdSet;
  #failed = new IdSet();
  #asDiffs: boolean;
  #lastOutput: GatheredOutput | undefined;
  /** For a person the last line's, and for a script the largest, so that no failure is lost. */
  #status = 0;
  #stopsAtFailure = false;
  #over = false;

  constructor(
    parsed: Arguments,
    plan: Plan,
    choose: (hosts: string) => Promise<IdSet>,
    voice: Voice,
    terminal: Terminal,
  ) {
    this.#parsed = parsed;
    this.#plan = plan;
    this.#choose = choose;
    this.#voice = voice;
    this.#terminal = terminal;
    this.#shells = new Shells(parsed.has("login") && !parsed.has("shell"), (message) => voice.warn(message));
    this.#absent = new Absent(plan);
    this.#all = IdSet.from(plan.ranks);
    this.#chosen = this.#all;
    this.#asDiffs = parsed.has("diff");
  }

  async run(): Promise<number> {
    const lines = this.#typed ?? linesOfPipe();
    // Logging in comes first, with whatever has to be asked for it.
    await this.#runLine(
      ":",
      {},
      { ...this.#plan, stages: undefined, fanout: undefined, pause: undefined, maxFailures: undefined },
    );
    if (this.#all.difference(this.#absent.ranks).isEmpty() && !this.#over) return this.#status;
    if (this.#typed && !this.#over)
      await this.#say(`${this.#describe(this.#all)}; :help lists the prompt's own commands`);
    while (!this.#over) {
      await this.#voice.screen.flush();
      const line = await this.#read(lines);
      if (line === undefined) break;
      await this.#obey(line).catch((error) => {
        // After a slip, the next lines would run on the wrong hosts.
        if (!this.#typed || !codeOf(error) || this.#voice.screen.failure) throw error;
        this.#voice.error(causeOf(error));
        const dropped = this.#typed.discard();
        if (dropped > 0) this.#voice.error(`${plural(dropped, "line")} typed after it, and not run`);
      });
    }
    return this.#status;
  }

  /** One whole command, which may take several lines. */
  async #read(lines: Lines): Promise<string | undefined> {
    let text = await lines.next(this.#promptText());
    while (text && !/^\s*[:#]/.test(text) && isUnfinished(text, this.#parsed.has("login"))) {
      const more = await lines.next("> ");
      if (more === undefined && !this.#typed)
        throw invalid("the input ended in the middle of a command, which was not run");
      text = typeof more === "string" ? `${text}\n${more}` : null;
    }
    return text === null ? "" : text?.trim();
  }

  async #obey(line: string): Promise<unknown> {
    if (/^(#|$)/.test(line)) return;
    if (line.includes("\0")) throw invalid("a line cannot have a NUL character");
    const [leaves, status] = /^(?::?quit|exit|logout)(?: +(\d+))?$/.exec(line) ?? [];
    if (leaves) return this.#leave(Number(status ?? this.#status) % 256);
    if (/^set [-+]e$/.test(line)) {
      this.#stopsAtFailure = line === "set -e";
      return;
    }
    const [, word, rest = ""] = /^(:\w+)\s*(.*)$/s.exec(line) ?? [];
    if (word === undefined) return this.#runCommand(line, this.#asDiffs);
    if (rest && !/^:(only|drop|diff)$/.test(word))
      throw invalid(`${quoted(word)} takes nothing after it; see :help`);
    switch (word) {
      case ":hosts":
        return this.#showHosts();
      case ":only":
      case ":drop": {
        if (!rest) throw invalid(`${word} needs hosts, such as node[1-4] or @gpu`);
        const named = await this.#choose(rest.replace(/\s+/g, ","));
        const chosen = word === ":only" ? named.intersection(this.#all) : this.#chosen.difference(named);
        if (chosen.isEmpty()) throw invalid("that would leave no hosts");
        return this.#narrow(chosen);
      }
      case ":failed":
        // In a script, the lines that follow are meant for the hosts that failed, even if that is none.
        if (this.#typed && this.#failed.isEmpty()) throw invalid("the last command failed on no host");
        return this.#narrow(this.#failed);
      case ":all":
        return this.#narrow(this.#all);
      case ":diff":
        if (rest) return this.#runCommand(rest, true);
        this.#asDiffs = !this.#asDiffs;
        if (this.#typed)
          await this.#say(
            this.#asDiffs ? "outputs show as diffs; :diff again to stop" : "outputs show in full",
          );
        return this.#asDiffs && this.#lastOutput?.showAll(true);
      case ":help":
        return this.#voice.printLines([HELP]);
      default:
        throw invalid(`the prompt has no ${quoted(word)}; see :help`);
    }
  }

  #leave(status: number): void {
    this.#over = true;
    this.#status = this.#typed ? status : Math.max(this.#status, status);
  }

  async #narrow(ranks: IdSet): Promise<void> {
    this.#chosen = ranks;
    if (this.#typed) await this.#say(this.#describe(ranks));
  }

  async #runCommand(line: string, asDiffs: boolean): Promise<void> {
    const { screen } = this.#voice;
    const { inventory } = this.#plan.instance;
    const back = await this.#absent.recall(this.#chosen, this.#typed ? RECALL_MS : LONGEST_MS);
    if (!back.isEmpty()) this.#voice.error(`${inventory.foldSorted(back)}: connected again`);
    const strayed = IdSet.from(this.#shells.takeOutOfStep(back));
    if (!strayed.isEmpty()) {
      this.#chosen = this.#chosen.difference(strayed);
      this.#voice.alert(
        `${inventory.foldSorted(strayed)}: left out, having missed a change of directory or variables; :all brings it back as it was`,
      );
    }
    this.#lastOutput?.close();
    this.#lastOutput = this.#parsed.has("json") ? undefined : new GatheredOutput(screen, inventory, asDiffs);
    await this.#runLine(
      line,
      this.#lastOutput ?? new JsonOutput(screen, (rank) => inventory.label(rank)),
      this.#plan,
    );
  }

  async #runLine(line: string, display: Presenter, base: Plan): Promise<void> {
    const [voice, skipped] = [this.#voice, this.#chosen.intersection(this.#absent.ranks)];
    const unfinished = this.#chosen.difference(skipped);
    const plan = { ...base, ranks: [...unfinished], instance: this.#shells.running(line, base.instance) };
    this.#failed = skipped.copy();
    let status = skipped.isEmpty() ? 0 : EXIT_NO_HOST;
    if (unfinished.isEmpty()) voice.warn("no host is both chosen and connected, so nothing ran");
    else {
      const progress = await createProgress(plan, voice, this.#terminal, this.#typed !== undefined);
      const tracker: Presenter = {
        onEnd: (report) => {
          unfinished.delete(report.rank);
          if (rankCode(report) !== 0) this.#failed.add(report.rank);
          this.#absent.note(report.rank, report.outcome);
        },
      };
      const presenter = combine(
        [progress, tracker, withMovedWarning(display, plan, voice), createSummary(this.#parsed, plan, voice)],
        voice,
      );
      try {
        status = Math.max(status, await this.#supervise(new Run(plan, undefined, presenter), unfinished));
      } finally {
        this.#failed.unionInPlace(unfinished);
        await presenter.finish([...unfinished]);
      }
    }
    const reached = this.#chosen.difference(this.#absent.ranks);
    const failedEverywhere = !reached.isEmpty() && reached.difference(this.#failed).isEmpty();
    this.#shells.noteMissed(line, this.#chosen.intersection(this.#absent.ranks), failedEverywhere);
    this.#status = this.#typed ? status : Math.max(this.#status, status);
    if (status !== 0 && this.#stopsAtFailure) {
      this.#typed?.discard();
      this.#over ||= !this.#typed;
    }
    const unsaved = plan.instance.inventory.foldSorted(this.#shells.takeUnsaved());
    if (unsaved)
      throw invalid(`${unsaved}: the shell ended early, so a cd or export in that line may not have lasted`);
  }

  /** Returns the run's status. Only a person's Ctrl-C leaves the prompt standing. */
  async #supervise(run: Run, unfinished: IdSet): Promise<number> {
    const killed = new CodedError("EINTR", "interrupted");
    const stopWatching = watchSignals(this.#voice, {
      onInsist: () => run.fail(killed, "kill"),
      onSurvival: () => tellOfSurvivors(this.#voice, this.#plan.instance.inventory, unfinished),
      onSignal: (signal) => {
        this.#typed?.discard();
        this.#over ||= endsProcesses(signal) && !(signal === SIGNAL.INT && this.#typed);
        run.signal(signal);
      },
    });
    this.#voice.screen.onFailure = (error) => run.fail(error);
    try {
      return (await run.result).exitCode;
    } catch (error) {
      if (error !== killed) throw error;
      return 128 + SIGNAL.KILL;
    } finally {
      stopWatching();
    }
  }

  async #showHosts(): Promise<number> {
    const { inventory } = this.#plan.instance;
    const placeOf = (rank: number): string =>
      this.#absent.ranks.has(rank) ? "not connected" : (this.#shells.directoryOf(rank) ?? "?");
    const places = groupRanks(Array.from(this.#chosen, (rank) => [rank, placeOf(rank)]));
    return this.#voice.printLines(
      places.map(([place, ranks]) => `${inventory.foldSorted(ranks)} (${ranks.size}): ${printable(place)}`),
    );
  }

  #describe(ranks: IdSet): string {
    return `${plural(ranks.size, "host")}: ${this.#plan.instance.inventory.foldSorted(ranks)}`;
  }

  /** Such as `3 of 64 hosts log> `: how many hosts a line will run on, and in which directory. */
  #promptText(): string {
    const live = [...this.#chosen.difference(this.#absent.ranks)];
    const [directory = "", other] = new Set(live.map((rank) => this.#shells.directoryOf(rank)));
    const count =
      live.length === this.#all.size
        ? plural(live.length, "host")
        : `${live.length} of ${plural(this.#all.size, "host")}`;
    const where = other === undefined ? printable(basename(directory) || directory) : "(directories differ)";
    return `${`${count} ${where}`.trim()}> `;
  }

  async #say(line: string): Promise<void> {
    await this.#voice.screen.print("stderr", line);
  }
}
