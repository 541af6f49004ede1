// Fetching from one host: what it has, what of that differs from our earlier copy, and then those files.
import { rmSync } from "node:fs";
import { dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { CodedError, invalid } from "../../base/errors.js";
import type { Agent } from "../agent/agent.js";
import { asWord, type Fact, type Greeting } from "../agent/protocol.js";
import { receiveFile } from "../agent/read.js";
import { copiesTime } from "../attributes.js";
import { LARGEST_DIFFED } from "../changes.js";
import { raw } from "../local-file.js";
import { shownPath } from "../paths.js";
import type { CopyStats, Direction, DirectionOptions } from "../transfer.js";
import { commit, type Step, stagedAt } from "./commit.js";
import { EarlierCopy } from "./earlier.js";
import type { Pattern } from "./pattern.js";
import { differenceOf, modeFor, needOf } from "./plan.js";
import { Footprint, StagedFile } from "./staging.js";
import { type Item, Walk } from "./walk.js";

const FILES_AT_ONCE = 1000;

interface FetchOptions extends DirectionOptions {
  readonly patterns: readonly Pattern[];
}

interface Wanted {
  readonly item: Item;
  readonly earlier: Fact;
  /** It may yet turn out to be the same. */
  readonly isInDoubt: boolean;
}

export class Fetching implements Direction {
  readonly #earlier: EarlierCopy;
  readonly #stage: string | undefined;
  readonly #stats: CopyStats;
  readonly #options: FetchOptions;
  readonly #steps: Step[] = [];
  #tildeNames: ReadonlySet<string> | undefined;
  #arriving: StagedFile | undefined;
  #isCommitted = false;

  /** `stage` starts the names of this host's files in the staging area. Without it, nothing is written. */
  constructor(folder: string, stage: string | undefined, stats: CopyStats, options: FetchOptions) {
    this.#earlier = new EarlierCopy(folder);
    this.#stage = stage;
    this.#stats = stats;
    this.#options = options;
  }

  async talk(agent: Agent, host: Greeting): Promise<void> {
    const { toSum, toFetch } = await this.#survey(agent, host);
    await this.#ask(
      agent,
      toSum,
      () => "sum",
      async (wanted) => {
        const [ours, theirs] = [await this.#earlier.sum(wanted.item.name), await agent.answer()];
        if (ours === theirs) this.#settle(wanted.item, wanted.earlier, true);
        else toFetch.push(wanted);
      },
    );
    const orderFor = (wanted: Wanted): string =>
      this.#stage !== undefined || wanted.isInDoubt || this.#isDiffed(wanted) ? "read" : "probe";
    for (const wanted of toFetch)
      if (orderFor(wanted) === "read")
        this.#stats.expectedBytes += wanted.item.fact.allocated ?? wanted.item.fact.size;
    await this.#ask(agent, toFetch, orderFor, (wanted) =>
      orderFor(wanted) === "read" ? this.#receive(agent, host, wanted) : this.#preview(agent, wanted),
    );
  }

  async commit(): Promise<void> {
    if (this.#stage !== undefined) await commit(this.#steps, this.#earlier, this.#stage);
    this.#isCommitted = true;
  }

  /** Removes what has not been moved into place, since the other hosts may need the room. */
  tidy(): void {
    this.#arriving?.close();
    if (this.#stage === undefined || this.#isCommitted) return;
    for (let number = 0; number <= this.#steps.length; number++)
      rmSync(raw(stagedAt(this.#stage, number)), { force: true });
  }

  get #nextStaged(): string {
    return stagedAt(this.#stage as string, this.#steps.length);
  }

  /** Settles what needs no look at its contents, and returns the rest. */
  async #survey(agent: Agent, host: Greeting): Promise<{ toSum: Wanted[]; toFetch: Wanted[] }> {
    const { patterns, rules, warn } = this.#options;
    const items = await new Walk(agent, this.#stats, rules.skips, warn).find(patterns);
    if (rules.backup)
      this.#tildeNames = new Set(items.map(({ name }) => name).filter((name) => name.endsWith("~")));
    const toSum: Wanted[] = [];
    const toFetch: Wanted[] = [];
    for (const [at, item] of items.entries()) {
      if (at % FILES_AT_ONCE === FILES_AT_ONCE - 1) await nextTurn();
      this.#stats.subject = shownPath(item.path);
      const earlier = this.#earlier.look(item.name);
      if (earlier.kind === "directory" && item.fact.kind !== "directory")
        throw invalid(
          `${shownPath(this.#earlier.pathOf(item.name))} is a directory from an earlier fetch, and no longer one on the host; remove it`,
        );
      const need = item.fact.kind === "file" ? needOf(item.fact, earlier, host, rules) : "nothing";
      if (need === "nothing") this.#settle(item, earlier, true);
      else (need === "sum" ? toSum : toFetch).push({ item, earlier, isInDoubt: need === "compare" });
    }
    return { toSum, toFetch };
  }

  /** Empties `all`. */
  async #ask(
    agent: Agent,
    all: Wanted[],
    orderFor: (wanted: Wanted) => string,
    take: (wanted: Wanted) => Promise<void>,
  ): Promise<void> {
    // In batches, so that what is done with can be forgotten.
    while (all.length > 0) {
      const batch = all.splice(0, FILES_AT_ONCE);
      const questions = batch.map((wanted) => `${orderFor(wanted)} ${asWord(wanted.item.path)}\n`);
      await agent.ask(questions, async () => {
        for (const wanted of batch) {
          this.#stats.subject = shownPath(wanted.item.path);
          await take(wanted);
        }
      });
    }
  }

  #isDiffed({ item, earlier }: Wanted): boolean {
    return (
      this.#options.diff &&
      earlier.kind === "file" &&
      Math.max(earlier.size, item.fact.size) <= LARGEST_DIFFED
    );
  }

  async #preview(agent: Agent, { item, earlier }: Wanted): Promise<void> {
    if ((await agent.answer()).includes("u")) throw new CodedError("EACCES", "Permission denied");
    await this.#settleChanged(item, earlier, undefined);
  }

  async #receive(agent: Agent, host: Greeting, wanted: Wanted): Promise<void> {
    const { item, earlier } = wanted;
    const { rules, onBytes } = this.#options;
    let [isSame, dataBytes] = [wanted.isInDoubt, 0];
    let kept: Buffer | undefined;
    const footprint = new Footprint();
    const fact = await receiveFile(agent, host.check, (file) => {
      if (this.#stage !== undefined)
        this.#arriving = new StagedFile(this.#nextStaged, file, dirname(this.#stage));
      if (this.#isDiffed(wanted) && file.size <= LARGEST_DIFFED) kept = Buffer.alloc(file.size);
      isSame &&= file.size === earlier.size;
      return (bytes, offset) => {
        this.#arriving?.write(bytes, offset);
        kept?.set(bytes, offset);
        isSame &&= this.#earlier.has(item.name, bytes, offset);
        if (isSame) footprint.add(bytes, offset);
        dataBytes += bytes.length;
        onBytes(bytes.length);
      };
    });
    if (fact.kind === "missing" && item.role === "named")
      throw new CodedError("ENOENT", "No such file or directory");
    if (fact.kind === "missing") return;
    item.fact = fact;
    this.#arriving?.finish(
      modeFor(item, earlier, rules),
      copiesTime("file", rules) ? fact.seconds : undefined,
    );
    const hasHoles = dataBytes < fact.size;
    if (!isSame || (hasHoles && !footprint.explains(earlier, rules.backup)))
      return this.#settleChanged(item, earlier, kept);
    if (!hasHoles && this.#stage !== undefined) rmSync(raw(this.#nextStaged));
    // What lies between the data has not been compared, so the new file is taken all the same.
    this.#settle(item, earlier, true, undefined, hasHoles);
  }

  async #settleChanged(item: Item, earlier: Fact, contents: Buffer | undefined): Promise<void> {
    const { diff, log } = this.#options;
    const before = contents && this.#earlier.contents(item.name);
    const text =
      diff && earlier.kind === "file" ? await log?.compare(item.name, before, contents) : undefined;
    this.#settle(item, earlier, false, text);
  }

  #settle(item: Item, earlier: Fact, isSame: boolean, contents?: string, isTakenAnyway = false): void {
    const { rules, log } = this.#options;
    const difference = differenceOf(item, earlier, isSame, rules);
    if (difference?.backsUp) this.#checkBackup(item.name);
    if (difference) this.#stats.changes++;
    if (difference && log) this.#stats.described.push(...log.describe(difference, contents));
    const kind = item.fact.kind as Step["kind"];
    const seconds = copiesTime(kind, rules) && item.role !== "parent" ? item.fact.seconds : undefined;
    // A directory's time has to be put back once something in it has changed.
    if (!difference && !isTakenAnyway && !(kind === "directory" && seconds !== undefined)) return;
    const { writes = false, mode = earlier.mode & 0o777, backsUp = false } = difference ?? {};
    const { name: path, fact } = item;
    this.#steps.push({
      path,
      kind,
      target: fact.text,
      writes: writes || isTakenAnyway,
      mode,
      backsUp,
      seconds,
    });
  }

  #checkBackup(name: string): void {
    if (this.#tildeNames?.has(`${name}~`))
      throw invalid("its backup would have the name of another file of this copy; try --skip='*~'");
    if (this.#earlier.look(`${name}~`).kind === "directory")
      throw invalid("its backup cannot be made: a directory has that name");
  }
}
