// The launcher's end of the agent on rank 0 that holds a copy's contents: see host/store.py.
import pLimit from "p-limit";
import { atMost, Condition, deferred } from "../../base/async.js";
import { causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { Command, Instance } from "../../process/seam.js";
import { Agent, AgentGone, PIECE_BYTES } from "../agent/agent.js";
import { asWord, badAnswer, type CheckKind, parseGreeting } from "../agent/protocol.js";
import type { Source } from "../send/source.js";

/** Each blob starts with a salt, and the two together are the most that Flux's RFC 10 allows. */
const SALT_BYTES = 16;
const BLOB_BYTES = 1024 * 1024 - SALT_BYTES;

/** So much goes into one file on rank 0. Each is a mapping, of which a broker can have only so many. */
const BATCH_BYTES = 16 * 1024 * 1024;
const MOST_BATCHES = 8192;

const ANSWER_MS = 10_000;

/** Part of a blob. */
export interface Stretch {
  readonly hash: string;
  readonly start: number;
  readonly length: number;
}

export interface StorePlace {
  /** A directory of the broker's on rank 0. */
  readonly directory: string;
  readonly hashName: string;
}

interface Listener {
  /** Some files will go to each host by themselves. */
  onRefusal(why: string): void;
  onBytes(count: number): void;
}

/** One piece of a file, in a batch. */
interface Part {
  readonly source: Source;
  readonly position: number;
  readonly length: number;
}

/** Takes files in the order in which hosts will want them, and sends each once. */
export class Store {
  /** The hash of a blob with which a host can try the way, and the kind of check that each file gets. */
  readonly opened: Promise<{ sample: string; check: CheckKind }>;
  readonly #start: () => Promise<Agent>;
  readonly #place: StorePlace;
  readonly #listener: Listener;
  readonly #change = new Condition();
  /** Of each file that has been taken: where it lies, as far as it has been stored. */
  readonly #stretches = new Map<Source, Stretch[]>();
  /** Those that are not yet whole, in order. */
  readonly #unfinished = new Set<Source>();
  #agent: Agent | undefined;
  #check: CheckKind = "none";
  #room = 0;
  #batches = 0;
  #isSending = false;
  #isClosed = false;

  constructor(instance: Instance, command: Command, place: StorePlace, listener: Listener) {
    this.#place = place;
    this.#listener = listener;
    this.#start = async () => {
      const started = deferred();
      const agent = new Agent(instance, 0, command, { onStart: () => started.resolve() }, pLimit(1));
      this.#agent = agent;
      await Promise.race([started.promise, agent.process.outcome]);
      return agent;
    };
    this.opened = this.#open();
  }

  /** Only once it has opened. */
  take(sources: Iterable<Source>): void {
    for (const source of sources) {
      if (this.#stretches.has(source)) continue;
      this.#stretches.set(source, []);
      if (source.size > this.#room) this.#listener.onRefusal("rank 0 has too little room");
      else if (source.size > 0) {
        this.#room -= source.size;
        this.#unfinished.add(source);
      }
    }
    if (!this.#isSending) void this.#sendAll();
  }

  /** A promise, while a file that was taken has yet to be stored or refused. */
  waitFor(source: Source): Promise<void> | undefined {
    return this.#unfinished.has(source) ? this.#change.changed().then(() => this.waitFor(source)) : undefined;
  }

  /** Empty for a file that is not in the store. */
  stretchesOf(source: Source): readonly Stretch[] {
    return this.#stretches.get(source) ?? [];
  }

  /** Resolves when the agent has removed everything, or is slow to. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const agent = this.#agent;
    if (!agent || !(await this.#end(agent))) return;
    // It was killed. Each agent begins by removing what such a one has left.
    const next = await atMost(ANSWER_MS, this.#start());
    if (next) await atMost(ANSWER_MS, this.#greet(next));
    await this.#end(this.#agent as Agent);
  }

  /** Returns whether it may have left something. */
  async #end(agent: Agent): Promise<boolean> {
    agent.hangUp();
    const outcome = await atMost(ANSWER_MS, agent.process.outcome);
    agent.process.abandon();
    return outcome?.kind === "signalled" || (outcome?.kind === "exited" && outcome.code > 128);
  }

  async #open(): Promise<{ sample: string; check: CheckKind }> {
    const agent = await this.#start();
    try {
      await this.#greet(agent);
      const [sample = ""] = await this.#store(agent, 1, async () => agent.send("."));
      return { sample, check: this.#check };
    } catch (error) {
      throw new Error(this.#explain(error));
    }
  }

  async #greet(agent: Agent): Promise<void> {
    const { tree, check } = parseGreeting(await agent.answer());
    if (!tree) throw new Error("it has no Python");
    const { directory, hashName } = this.#place;
    this.#check = check;
    await agent.ask(
      [`keep ${asWord(directory)} ${asWord(hashName)} ${BLOB_BYTES} ${SALT_BYTES}\n`],
      async () => {
        this.#room = Number(await agent.answer());
      },
    );
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    try {
      for (const batch of batchesOf(this.#unfinished)) {
        if (++this.#batches > MOST_BATCHES) throw new Error("there is too much for its broker to map");
        await this.#send(batch);
        this.#change.notify();
      }
    } catch (error) {
      if (!this.#isClosed) this.#listener.onRefusal(this.#explain(error));
      for (const source of this.#unfinished) this.#stretches.set(source, []);
      this.#unfinished.clear();
      this.#room = 0;
      this.#change.notify();
    }
    this.#isSending = false;
    // It may have come after the last batch was made up.
    if (this.#unfinished.size > 0) await this.#sendAll();
  }

  async #send(batch: readonly Part[]): Promise<void> {
    const agent = this.#agent as Agent;
    const size = batch.reduce((sum, { length }) => sum + length, 0);
    const hashes = await this.#store(agent, size, async () => {
      for (const { source, position, length } of batch) {
        const busy = agent.send(source.piece(position, this.#check));
        this.#listener.onBytes(length);
        if (busy) await busy;
      }
    });
    let offset = 0;
    for (const { source, position, length } of batch) {
      addStretches(this.#stretches.get(source) as Stretch[], hashes, offset, length);
      offset += length;
      if (position + length === source.size) this.#unfinished.delete(source);
    }
  }

  /** Gives the hashes of the blobs that the bytes from `speak` have become. */
  async #store(agent: Agent, size: number, speak: () => Promise<void>): Promise<string[]> {
    let answer = "";
    await agent.exchange(
      async () => {
        await agent.send(`store ${size}\n`);
        await speak();
      },
      async () => {
        answer = await agent.answer();
        await agent.answer();
      },
    );
    if (answer.startsWith("!")) throw new Error(answer.slice(1));
    const hashes = answer.split(" ");
    if (hashes.length !== Math.ceil(size / BLOB_BYTES) || !/^[\da-f ]+$/.test(answer)) throw badAnswer();
    return hashes;
  }

  #explain(error: unknown): string {
    const cause =
      error instanceof AgentGone ? this.#agent?.complaint || "its agent has ended" : causeOf(error);
    return `rank 0 cannot hold it: ${printable(cause)}`;
  }
}

function* batchesOf(sources: Iterable<Source>): Generator<Part[]> {
  let [batch, size] = [[] as Part[], 0];
  for (const source of sources)
    for (let position = 0; position < source.size; position += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, source.size - position);
      batch.push({ source, position, length });
      size += length;
      if (size < BATCH_BYTES) continue;
      yield batch;
      [batch, size] = [[], 0];
    }
  if (size > 0) yield batch;
}

/** For `length` bytes at `offset` of a batch that became blobs with these hashes. */
function addStretches(stretches: Stretch[], hashes: readonly string[], offset: number, length: number): void {
  for (let at = offset; at < offset + length; ) {
    const hash = hashes[Math.floor(at / BLOB_BYTES)] as string;
    const start = SALT_BYTES + (at % BLOB_BYTES);
    const count = Math.min(offset + length - at, SALT_BYTES + BLOB_BYTES - start);
    const last = stretches.at(-1);
    if (last?.hash === hash && last.start + last.length === start)
      stretches[stretches.length - 1] = { ...last, length: last.length + count };
    else stretches.push({ hash, start, length: count });
    at += count;
  }
}
