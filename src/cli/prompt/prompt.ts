import { basename } from "node:path";
import { isatty } from "node:tty";
import { ignore } from "../../base/async.js";
import { causeOf, codeOf, invalid } from "../../base/errors.js";
import { plural, printable } from "../../base/text.js";
import type { OpenedInstance } from "../../connect/open.js";
import type { ExecOptions } from "../../exec/options.js";
import { findPlacement } from "../../exec/placement.js";
import type { Plan } from "../../exec/plan.js";
import { planRun } from "../../exec/planner.js";
import type { Inventory } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import { groupRanks } from "../../idset/ranks.js";
import { endsProcesses, SIGNAL } from "../../process/signals.js";
import type { Statement } from "../../prompt/shells.js";
import type { Logger } from "../logger.js";
import type { ExecArguments } from "../options/flux-exec.js";
import type { Slips } from "../slips/slips.js";
import type { Terminal } from "../terminal.js";
import { complete, HELP, type OwnCommand, parseLine, type ShellCommand } from "./commands.js";
import { Displays } from "./displays.js";
import { PromptHosts } from "./hosts.js";
import { type Lines, PipedLines, TypedLines } from "./lines.js";

export async function runPrompt(
  args: ExecArguments,
  options: ExecOptions,
  opened: OpenedInstance,
  logger: Logger,
  terminal: Terminal,
  slips: Slips,
): Promise<number> {
  const plan = await planRun(opened, [":"], options);
  await slips.settle(plan, "run on");
  const find = async (rank: string): Promise<IdSet> =>
    IdSet.from((await findPlacement(opened, { jobid: options.jobid, rank })).ranks);
  return new PromptLoop(args, plan, find, logger, terminal).run();
}

/** Reads lines until they end. It obeys the prompt's own commands, and gives the rest to the hosts. */
class PromptLoop {
  readonly #inventory: Inventory;
  readonly #find: (hosts: string) => Promise<IdSet>;
  readonly #logger: Logger;
  readonly #hosts: PromptHosts;
  readonly #displays: Displays;
  /** Undefined where the lines come from a pipe. */
  readonly #typed: TypedLines | undefined;
  readonly #lines: Lines;
  /** For a person the last line's, and for a script the largest, so that no failure is lost. */
  #status = 0;
  /** What `exit` was given. */
  #exitStatus: number | undefined;
  /** After `halted`, the lines that have been written already must not run. For a script that is the end. */
  #state: "reading" | "halted" | "over" = "reading";

  constructor(
    args: ExecArguments,
    plan: Plan,
    find: (hosts: string) => Promise<IdSet>,
    logger: Logger,
    terminal: Terminal,
  ) {
    const { inventory } = plan.instance;
    const typed = isatty(0);
    this.#inventory = inventory;
    this.#find = find;
    this.#logger = logger;
    this.#displays = new Displays(args, inventory, logger.screen);
    this.#typed = typed ? new TypedLines((line) => complete(line, inventory, this.#hosts.all)) : undefined;
    this.#lines = this.#typed ?? new PipedLines();
    // A person's Ctrl-C ends only the command. Any other signal that asks for an end ends the prompt too.
    const onSignal = (signal: number): void => {
      if (signal === SIGNAL.INT) this.#halt();
      else if (endsProcesses(signal)) this.#state = "over";
    };
    this.#hosts = new PromptHosts(plan, { args, logger, terminal, typed, onSignal });
  }

  async run(): Promise<number> {
    const leave = (): Promise<number> => this.#hosts.leave(this.#exitStatus, this.#displays.forLeaving());
    try {
      await this.#converse();
    } catch (error) {
      await leave().catch(ignore);
      throw error;
    }
    const status = await leave();
    return this.#typed ? this.#status : Math.max(this.#status, status);
  }

  async #converse(): Promise<void> {
    this.#status = await this.#hosts.logIn();
    if (this.#hosts.live.isEmpty()) return;
    if (this.#state !== "over") await this.#say(`${this.#describe()}; :help lists the prompt's own commands`);
    while (this.#state !== "over") {
      if (this.#state === "halted") await this.#discard();
      await this.#logger.screen.flush();
      await this.#next().catch((error) => {
        // After a mistyped :only or :drop, the next lines would run on the wrong hosts. So a script ends here.
        if (!this.#typed || !codeOf(error) || this.#logger.screen.failure) throw error;
        this.#logger.error(causeOf(error));
        this.#halt();
      });
    }
  }

  #halt(): void {
    if (this.#state === "reading") this.#state = this.#typed ? "halted" : "over";
  }

  async #discard(): Promise<void> {
    const dropped = await this.#typed?.discard();
    if (dropped) this.#logger.error(`${plural(dropped, "line")} typed after it, and not run`);
    this.#state = "reading";
  }

  async #next(): Promise<unknown> {
    const lines = this.#lines;
    const input = lines.ahead.length > 0 ? "read" : await lines.read(this.#promptText());
    if (input === "ended") this.#state = "over";
    if (input !== "read") return lines.take(lines.ahead.length);
    const first = lines.ahead[0] as string;
    lines.take(1);
    const command = parseLine(first);
    return command.name === "shell" ? this.#runCommand(command) : this.#obey(command);
  }

  async #runCommand({ line, asDiffs }: ShellCommand): Promise<void> {
    const statement = await this.#readStatement(line);
    if (!statement) return;
    this.#lines.take(statement.lines.length - 1);
    if (statement.lines.some((each) => each.includes("\0")))
      throw invalid("a line cannot have a NUL character");
    // Programs that read --json count on there being no record for these.
    const isSilent = /^set [-+]e$/.test(line.trim());
    const display = isSilent ? {} : this.#displays.forLine(this.#hosts.live.size, asDiffs);
    const { status, stops } = await this.#hosts.run(statement, display);
    this.#noteStatus(status);
    if (stops) this.#halt();
  }

  /** The whole command that starts with `first`. Undefined if it was given up. */
  async #readStatement(first: string): Promise<Statement | undefined> {
    const lines = this.#lines;
    for (let known = 0; ; ) {
      const all = [first, ...lines.ahead];
      const statement = await this.#hosts.read(all, known);
      if (typeof statement === "object") return statement;
      if (statement !== undefined) {
        this.#noteStatus(128 + statement);
        return void this.#halt();
      }
      known = all.length;
      const input = await lines.read("> ");
      if (input === "ended" && !this.#typed)
        throw invalid("the input ended in the middle of a command, which was not run");
      if (input !== "read") return void lines.take(lines.ahead.length);
    }
  }

  async #obey(command: OwnCommand): Promise<unknown> {
    const hosts = this.#hosts;
    switch (command.name) {
      case "nothing":
        return;
      case "quit":
        this.#state = "over";
        this.#exitStatus = command.status;
        return this.#noteStatus(command.status ?? this.#status);
      case "hosts":
        return this.#showHosts();
      case "only":
        return this.#choose(someOf((await this.#find(command.hosts)).intersection(hosts.all)));
      case "drop":
        hosts.chosen = someOf(hosts.chosen.difference(await this.#find(command.hosts)));
        return this.#say(this.#describe());
      case "failed":
        // In a script, the lines that follow are meant for the hosts that failed, even if that is none.
        if (this.#typed && hosts.failed.isEmpty()) throw invalid("the last command failed on no chosen host");
        return this.#choose(hosts.failed, true);
      case "all":
        // A script that only undoes its :only does not know that a host has dropped out meanwhile.
        if (this.#typed || hosts.chosen.size === hosts.all.size) return this.#choose(hosts.all);
        hosts.chosen = hosts.all;
        return;
      case "diff": {
        const asDiffs = this.#displays.toggleDiffs();
        await this.#say(asDiffs ? "outputs show as diffs; :diff again to stop" : "outputs show in full");
        return asDiffs && this.#displays.showLastAsDiffs();
      }
      case "help":
        return this.#logger.printLines([HELP]);
    }
  }

  /** Where a script has said `exit`, it has ended for that host, unless it asks for those that failed. */
  async #choose(ranks: IdSet, evenExited = this.#typed !== undefined): Promise<void> {
    const status = await this.#hosts.choose(ranks, evenExited);
    if (status !== 0) this.#noteStatus(status);
    await this.#say(this.#describe());
  }

  #noteStatus(status: number): void {
    this.#status = this.#typed ? status : Math.max(this.#status, status);
  }

  #showHosts(): Promise<number> {
    const { chosen, live } = this.#hosts;
    const placeOf = (rank: number): string =>
      live.has(rank) ? this.#hosts.directoryOf(rank) || "?" : "not connected";
    const places = groupRanks(Array.from(chosen, (rank) => [rank, placeOf(rank)]));
    return this.#logger.printLines(
      places.map(
        ([place, ranks]) => `${this.#inventory.foldSorted(ranks)} (${ranks.size}): ${printable(place)}`,
      ),
    );
  }

  #describe(): string {
    const { chosen } = this.#hosts;
    return `${plural(chosen.size, "host")}: ${this.#inventory.foldSorted(chosen)}`;
  }

  /** Such as `3 of 64 hosts log> `: how many hosts a line will run on, and in which directory. */
  #promptText(): string {
    const { live, all } = this.#hosts;
    const [directory = "", other] = new Set(Array.from(live, (rank) => this.#hosts.directoryOf(rank)));
    const count = `${live.size === all.size ? "" : `${live.size} of `}${plural(all.size, "host")}`;
    const where = other === undefined ? printable(basename(directory) || directory) : "(directories differ)";
    return `${`${count} ${where}`.trim()}> `;
  }

  /** Only to a person. */
  async #say(line: string): Promise<void> {
    if (this.#typed) await this.#logger.screen.print("stderr", line);
  }
}

function someOf(ranks: IdSet): IdSet {
  if (ranks.isEmpty()) throw invalid("that would leave no hosts");
  return ranks;
}
