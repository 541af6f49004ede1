// What was probably not meant. A person is asked about it, and a script is warned.
import { invalid } from "../../base/errors.js";
import { plural, printable, shellWord } from "../../base/text.js";
import { hasRealHosts } from "../../exec/placement.js";
import type { Placement, Plan } from "../../exec/plan.js";
import { type RankReport, rankStatus } from "../../exec/report.js";
import type { Logger } from "../logger.js";
import { flagsGiven } from "../options/arguments.js";
import type { RunArguments } from "../options/flux-exec.js";
import type { Terminal } from "../terminal.js";
import { meaningOfRanks, slipInExclusion } from "./ranks.js";
import { isTyped } from "./typed.js";

export class Slips {
  readonly #args: RunArguments;
  readonly #logger: Logger;
  readonly #terminal: Terminal;
  /** Undefined once they have been dealt with. */
  #found: string[] | undefined = [];

  constructor(args: RunArguments, logger: Logger, terminal: Terminal) {
    this.#args = args;
    this.#logger = logger;
    this.#terminal = terminal;
  }

  /** One that comes after `settle`, as from the prompt's `:only`, is a warning. */
  readonly add = (slip: string | undefined): void => {
    if (slip === undefined) return;
    if (this.#found) this.#found.push(slip);
    else this.#logger.warn(slip);
  };

  get areSettled(): boolean {
    return this.#found === undefined;
  }

  /** Throws unless the run is to go on. `doing` is what it would do, such as "run on". */
  async settle(placement: Placement, doing: string): Promise<void> {
    const { instance, ranks } = placement;
    const { inventory } = instance;
    const { strict, confirmAbove } = this.#args;
    this.add(slipInExclusion(this.#args, inventory));
    this.add(await this.#slipInProtection(placement));
    const found = this.#found ?? [];
    this.#found = undefined;
    if (found.length > 0 && strict) throw invalid(found.join("\n"));
    const meaning = meaningOfRanks(this.#args, inventory);
    if (meaning && !this.#logger.quiet && isTyped()) this.#logger.error(meaning);
    const isMany = ranks.length > (confirmAbove?.() ?? Infinity);
    const asks = (found.length > 0 || isMany) && this.#mayAsk();
    for (const slip of found) {
      if (asks) this.#logger.alert(slip);
      else this.#logger.warn(slip);
    }
    if (!asks) return;
    const text = `This would ${doing} ${inventory.foldSorted(ranks)} (${plural(ranks.length, "host")}).`;
    const goesOn = isMany
      ? (await this.#answerTo(`${text} To go on, type their number: `)).trim() === String(ranks.length)
      : await this.#ask(text);
    if (!goesOn) throw invalid(`nothing was done${this.#hasYes ? "; --yes skips this question" : ""}`);
  }

  /** Unlike with other slips, a run that nobody can be asked about does not go on. */
  async #slipInProtection(placement: Placement): Promise<string | undefined> {
    const { protect, yes, dryRun } = this.#args;
    if (protect === undefined || !hasRealHosts(placement)) return undefined;
    const ranks = await (await import("./protected.js")).protectedRanks(this.#args, placement);
    if (ranks.length === 0) return undefined;
    const hosts = placement.instance.inventory.foldSorted(ranks);
    const slip = `${hosts} ${ranks.length > 1 ? "are" : "is"} protected, and came in by a range, group or file`;
    if (yes || dryRun || this.#mayAsk()) return slip;
    throw invalid(
      `${slip}; ${this.#hasYes ? "give --yes, " : ""}write each name out in -w, or leave out with -x ${shellWord(hosts)}`,
    );
  }

  /** Without a limit, a kernel that fails its check would be rolled onto every host. Call it before `settle`. */
  guardRoll<T extends Pick<Plan, "ranks" | "fanout" | "maxFailures">>(plan: T): T {
    const { reboot, check } = this.#args;
    const [flag] = flagsGiven({ reboot, check });
    if (!flag || plan.maxFailures !== undefined || (plan.fanout ?? Infinity) >= plan.ranks.length)
      return plan;
    if (this.#args.strict || !this.#mayAsk()) {
      this.add(
        `this roll has ${flag} and no failure limit, so it goes on to every host whatever fails; give --fail-fast or --max-failures`,
      );
      return plan;
    }
    const mayGoOn = (report: RankReport, waiting: number): Promise<boolean> => {
      const { host, error, exitCode } = rankStatus(report);
      return this.#ask(
        `${printable(`${host} failed: ${error ?? `exit ${exitCode}`}`)}\nThe roll has ${plural(waiting, "more host")}, and no failure limit.`,
      );
    };
    return { ...plan, mayGoOn };
  }

  /** The stand-ins for pdsh have no such option. */
  get #hasYes(): boolean {
    return this.#logger.program.startsWith("flux-");
  }

  #mayAsk(): boolean {
    return !this.#args.yes && !this.#args.dryRun && this.#terminal.prompt !== undefined && isTyped();
  }

  async #ask(text: string): Promise<boolean> {
    return /^\s*y(es)?\s*$/i.test(await this.#answerTo(`${text} Go on? [y/N] `));
  }

  #answerTo(question: string): Promise<string> {
    return this.#terminal.askAfresh(question).catch(() => "");
  }
}
