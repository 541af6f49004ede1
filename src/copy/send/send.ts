// Sending to one host: its facts, the plan, and the plan's steps.
import { type Deferred, deferred } from "../../base/async.js";
import { type Agent, AgentGone, PIECE_BYTES } from "../agent/agent.js";
import { asWord, badAnswer, type Greeting } from "../agent/protocol.js";
import { receiveFile } from "../agent/read.js";
import { type ChangeLog, type CopyChange, LARGEST_DIFFED } from "../changes.js";
import { shownPath } from "../paths.js";
import type { CopyStats, Direction, DirectionOptions } from "../transfer.js";
import type { Store } from "../tree/store.js";
import { Facts, Questions } from "./facts.js";
import type { Entry, Manifest } from "./manifest.js";
import { type HostPlan, planFor } from "./plan.js";
import type { Source } from "./source.js";
import { fromTree, type Step, stepsFor } from "./steps.js";
import type { Surveyor } from "./survey.js";

/** Enough to tell most binary files. */
const SAMPLE_BYTES = 4096;

/** A host is told of no more than this in Flux's content store until it has caught up, so an interruption reaches it soon. */
const AHEAD_BYTES = 16 * 1024 * 1024;

interface SendOptions extends DirectionOptions {
  readonly dryRun: boolean;
  readonly surveyor: Surveyor;
  /** Gives the store on rank 0 of a Flux, if this host can load from it. */
  joinTree?(agent: Agent, host: Greeting): Promise<Store | undefined> | undefined;
}

export class Sending implements Direction {
  readonly #manifest: Manifest;
  readonly #entries: readonly Entry[];
  readonly #stats: CopyStats;
  readonly #options: SendOptions;
  #got: Deferred<void> | undefined;
  #store: Store | undefined;
  /** What the host has been told to load, and is not known to have. */
  #ahead = 0;

  constructor(manifest: Manifest, stats: CopyStats, options: SendOptions) {
    this.#manifest = manifest;
    this.#entries = ([] as Entry[]).concat(...manifest);
    this.#stats = stats;
    this.#options = options;
  }

  async talk(agent: Agent, host: Greeting): Promise<void> {
    const { dryRun, log, warn } = this.#options;
    if (this.#entries.length === 0) return;
    const facts = new Facts(host);
    const plan = await this.plan(agent, facts);
    if (dryRun && plan.likelyFailure) throw plan.likelyFailure;
    for (const warning of plan.warnings) warn(warning);
    this.#stats.expectedBytes = dryRun ? 0 : plan.bytes;
    if (log) this.#stats.described = await this.#describe(agent, facts, plan, log);
    if (!dryRun && plan.bytes > 0) this.#store = await this.#options.joinTree?.(agent, host);
    this.#store?.take(sourcesOf(plan));
    // An agent that waits for Flux takes the end of its stdin for a hang-up.
    if (!dryRun) await this.carryOut(agent, host, plan, stepsFor(plan), !this.#store);
    this.#stats.bytes += this.#ahead;
    this.#stats.changes = plan.changes;
  }

  async plan(agent: Agent, facts: Facts): Promise<HostPlan> {
    const { rules, surveyor } = this.#options;
    for (;;) {
      const next = planFor(this.#entries, rules, facts);
      if (!(next instanceof Questions)) return next;
      await surveyor.ask(agent, this.#manifest, this.#entries, next);
    }
  }

  async carryOut(
    agent: Agent,
    host: Greeting,
    plan: HostPlan,
    steps: Iterable<Step>,
    areLast: boolean,
  ): Promise<void> {
    const nameOf = (number: number): string => {
      if (!this.#entries[number]) throw badAnswer("an answer about nothing that was sent");
      return shownPath(plan.layout.nameOf(number));
    };
    const speak = async (): Promise<void> => {
      for (const { order, source } of steps) {
        const busy = source ? this.#put(agent, host, order, source) : agent.send(order);
        if (busy) await busy;
      }
    };
    const listen = async (): Promise<void> => {
      for (let answer = await agent.answer(); answer !== "flushed"; answer = await agent.answer()) {
        const [, number, mode] = /^mode (\d+) ([0-7]{1,4})$/.exec(answer) ?? [];
        if (mode)
          this.#options.warn(
            `${nameOf(Number(number))} has mode ${mode}, since its file system takes no other`,
          );
        else if (answer === "got" && this.#got) this.#got.resolve();
        else throw badAnswer();
      }
    };
    try {
      await agent.exchange(speak, listen, areLast);
    } catch (error) {
      if (error instanceof AgentGone && error.number !== undefined)
        this.#stats.subject = nameOf(error.number);
      throw error;
    }
  }

  #put(agent: Agent, host: Greeting, order: string, source: Source): Promise<void> | undefined {
    const store = this.#store;
    const waiting = store?.waitFor(source);
    if (waiting)
      return Promise.all([agent.flush(), waiting]).then(() => this.#put(agent, host, order, source));
    if (store?.stretchesOf(source).length) return this.#putFromStore(agent, host, order, source);
    if (!host.streams || source.size > PIECE_BYTES) return this.#putInPieces(agent, host, order, source);
    // Most files are small, and go without a promise.
    const bytes = source.piece(0, host.check);
    this.#options.onBytes(bytes.length);
    return agent.send(order, bytes, `${source.check(host.check)}\n`);
  }

  async #putFromStore(agent: Agent, host: Greeting, order: string, source: Source): Promise<void> {
    await agent.send(fromTree(order));
    for (const { hash, start, length } of this.#store?.stretchesOf(source) ?? []) {
      if (this.#ahead >= AHEAD_BYTES) {
        this.#got = deferred();
        await Promise.all([agent.send("mark\n") ?? agent.flush(), this.#got.promise]);
        this.#stats.bytes += this.#ahead;
        this.#ahead = 0;
      }
      this.#ahead += length;
      await agent.send(`${hash} ${start} ${length}\n`);
    }
    await agent.send(`${source.check(host.check)}\n`);
  }

  async #putInPieces(agent: Agent, host: Greeting, order: string, source: Source): Promise<void> {
    this.#got = host.streams ? undefined : deferred();
    await (agent.send(order) ?? (source.size > PIECE_BYTES ? agent.flush() : undefined));
    for (let position = 0; position < source.size; position += PIECE_BYTES) {
      const piece = source.piece(position, host.check);
      await agent.send(piece);
      this.#options.onBytes(piece.length);
    }
    if (this.#got) await Promise.all([agent.flush(), this.#got.promise]);
    await agent.send(`${source.check(host.check)}\n`);
  }

  /** For a diff, the host's text files are read before they are replaced. */
  async #describe(agent: Agent, facts: Facts, plan: HostPlan, log: ChangeLog): Promise<CopyChange[]> {
    const contents = new Map<number, string>();
    const wanted: { number: number; path: string; source: Source }[] = [];
    for (const { number, path, old, kind, writes } of this.#options.diff ? plan.differences() : []) {
      if (!writes || kind !== "file" || old.kind !== "file") continue;
      const source = this.#entries[number]?.source as Source;
      const sample = source.head(SAMPLE_BYTES);
      const isReadable = !facts.probes[number]?.includes("u");
      if (isReadable && Math.max(old.size, source.size) <= LARGEST_DIFFED && !sample.includes(0))
        wanted.push({ number, path, source });
      else contents.set(number, await log.compare(path, undefined, sample));
    }
    const listen = async (): Promise<void> => {
      for (const { number, path, source } of wanted) {
        this.#stats.subject = shownPath(path);
        let before: Buffer | undefined;
        await receiveFile(agent, facts.host.check, ({ size }) => {
          before = size > LARGEST_DIFFED ? undefined : Buffer.alloc(size);
          return (bytes, offset) => before?.set(bytes, offset);
        });
        contents.set(number, await log.compare(path, before, source.head(source.size)));
      }
      this.#stats.subject = undefined;
    };
    const orders = wanted.map(({ number }) => `read ${asWord(plan.layout.pathOf(number))}\n`);
    if (wanted.length > 0) await agent.ask(orders, listen);
    return [...plan.differences()].flatMap((difference) =>
      log.describe(difference, contents.get(difference.number)),
    );
  }
}

function* sourcesOf(plan: HostPlan): Iterable<Source> {
  for (const { writes, entry } of plan.decisions(plan.files)) if (writes && entry.source) yield entry.source;
}
