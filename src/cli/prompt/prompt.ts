import { basename } from "node:path";
import { isatty } from "node:tty";
import { causeOf, codeOf, invalid } from "../../base/errors.js";
import { plural, printable, quoted } from "../../base/text.js";
import type { OpenedInstance } from "../../connect/open.js";
import type { ExecOptions } from "../../exec/options.js";
import { findPlacement, type Plan, planRun } from "../../exec/plan.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import { groupRanks } from "../../idset/ranks.js";
import { GatheredOutput } from "../../output/gather.js";
import { JsonOutput } from "../../output/json.js";
import { endsProcesses, SIGNAL } from "../../process/signals.js";
import type { Arguments } from "../options/parse.js";
import type { Slips } from "../slips/slips.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { type Lines, linesOfPipe, TypedLines } from "./lines.js";
import { LineRunner } from "./runner.js";
import { isUnfinished } from "./syntax.js";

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
  slips: Slips,
): Promise<number> {
  const plan = await planRun(opened, [":"], options);
  await slips.settle(plan, "run on");
  const choose = async (rank: string): Promise<IdSet> =>
    IdSet.from((await findPlacement(opened, { jobid: options.jobid, rank })).ranks);
  return new PromptLoop(parsed, plan, choose, voice, terminal).run();
}

/** Reads lines until they end. It obeys the prompt's own commands, and gives the rest to its runner. */
class PromptLoop {
  readonly #parsed: Arguments;
  readonly #inventory: Inventory;
  readonly #choose: (hosts: string) => Promise<IdSet>;
  readonly #voice: Voice;
  readonly #runner: LineRunner;
  readonly #all: IdSet;
  /** Undefined where the lines come from a pipe. */
  readonly #typed = isatty(0) ? new TypedLines() : undefined;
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
    this.#inventory = plan.instance.inventory;
    this.#choose = choose;
    this.#voice = voice;
    this.#runner = new LineRunner(plan, {
      parsed,
      voice,
      terminal,
      typed: this.#typed !== undefined,
      onSignal: (signal) => {
        this.#typed?.discard();
        // A person's Ctrl-C ends only the command. Any other signal that ends it ends the prompt too.
        this.#over ||= endsProcesses(signal) && !(signal === SIGNAL.INT && this.#typed);
      },
    });
    this.#all = IdSet.from(plan.ranks);
    this.#asDiffs = parsed.has("diff");
  }

  async run(): Promise<number> {
    const lines = this.#typed ?? linesOfPipe();
    this.#afterLine(await this.#runner.logIn());
    if (this.#runner.live.isEmpty() && !this.#over) return this.#status;
    if (this.#typed && !this.#over)
      await this.#say(`${this.#describe(this.#all)}; :help lists the prompt's own commands`);
    while (!this.#over) {
      await this.#voice.screen.flush();
      const line = await this.#read(lines);
      if (line === undefined) break;
      await this.#obey(line).catch((error) => {
        // After a mistyped :only or :drop, the next lines would run on the wrong hosts. So a script ends here.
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
        const chosen =
          word === ":only" ? named.intersection(this.#all) : this.#runner.chosen.difference(named);
        if (chosen.isEmpty()) throw invalid("that would leave no hosts");
        return this.#narrow(chosen);
      }
      case ":failed":
        // In a script, the lines that follow are meant for the hosts that failed, even if that is none.
        if (this.#typed && this.#runner.failed.isEmpty()) throw invalid("the last command failed on no host");
        return this.#narrow(this.#runner.failed);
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
    this.#noteStatus(status);
  }

  #noteStatus(status: number): void {
    this.#status = this.#typed ? status : Math.max(this.#status, status);
  }

  async #narrow(ranks: IdSet): Promise<void> {
    this.#runner.chosen = ranks;
    if (this.#typed) await this.#say(this.#describe(ranks));
  }

  async #runCommand(line: string, asDiffs: boolean): Promise<void> {
    const [{ screen }, inventory] = [this.#voice, this.#inventory];
    await this.#runner.reconnect();
    this.#lastOutput?.close();
    this.#lastOutput = this.#parsed.has("json") ? undefined : new GatheredOutput(screen, inventory, asDiffs);
    const display = this.#lastOutput ?? new JsonOutput(screen, (rank) => inventory.label(rank));
    this.#afterLine(await this.#runner.run(line, display));
  }

  #afterLine(status: number): void {
    this.#noteStatus(status);
    if (status !== 0 && this.#stopsAtFailure) {
      this.#typed?.discard();
      this.#over ||= !this.#typed;
    }
    this.#runner.checkSaved();
  }

  #showHosts(): Promise<number> {
    const { chosen, live } = this.#runner;
    const placeOf = (rank: number): string =>
      live.has(rank) ? (this.#runner.directoryOf(rank) ?? "?") : "not connected";
    const places = groupRanks(Array.from(chosen, (rank) => [rank, placeOf(rank)]));
    return this.#voice.printLines(
      places.map(
        ([place, ranks]) => `${this.#inventory.foldSorted(ranks)} (${ranks.size}): ${printable(place)}`,
      ),
    );
  }

  #describe(ranks: IdSet): string {
    return `${plural(ranks.size, "host")}: ${this.#inventory.foldSorted(ranks)}`;
  }

  /** Such as `3 of 64 hosts log> `: how many hosts a line will run on, and in which directory. */
  #promptText(): string {
    const live = [...this.#runner.live];
    const [directory = "", other] = new Set(live.map((rank) => this.#runner.directoryOf(rank)));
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
