// Sending contents down Flux's tree: once to rank 0, from where the hosts load them through their brokers.
import { atMost, cached } from "../../base/async.js";
import { causeOf, codeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import type { FluxInstance } from "../../flux/instance.js";
import { IdSet } from "../../idset/idset.js";
import type { Agent } from "../agent/agent.js";
import { storeCommand } from "../agent/command.js";
import { asWord, type Greeting } from "../agent/protocol.js";
import type { CopyOptions } from "../options.js";
import { Store, type StorePlace } from "./store.js";

const ANSWER_MS = 10_000;

export interface TreeOptions extends Pick<CopyOptions, "perHost" | "jobid"> {
  readonly mayUsePython: boolean;
  readonly temporaryName: string;
  note(message: string): void;
  onBytes(count: number): void;
}

/** Undefined where each host has to be sent its own copy, and a note then says why. */
export function treeFor(plan: Plan, options: TreeOptions): Tree | undefined {
  const { broker, ranks } = plan;
  if (ranks.length < 2) return undefined;
  const obstacles = {
    "the hosts are not reached through Flux": !broker || broker.description.ours,
    "they are a job's": options.jobid !== undefined,
    "--per-host gives each its own": options.perHost,
    "Flux's tree needs Python": !options.mayUsePython,
  };
  const [why] = Object.entries(obstacles).find(([, holds]) => holds) ?? [];
  if (why === undefined) return new Tree(broker as FluxInstance, plan, options);
  options.note(`each host is sent its own copy: ${why}`);
  return undefined;
}

/** Nothing is asked of Flux, or started on rank 0, until a host needs contents. */
export class Tree {
  readonly #broker: FluxInstance;
  readonly #plan: Plan;
  readonly #options: TreeOptions;
  readonly #refusals = new Set<string>();
  readonly #leftOut = new Map<string, IdSet>();
  #store: Store | undefined;
  #opening: Promise<Store | undefined> | undefined;
  #isClosed = false;

  constructor(broker: FluxInstance, plan: Plan, options: TreeOptions) {
    this.#broker = broker;
    this.#plan = plan;
    this.#options = options;
  }

  /** The store, if this host can load from it. */
  async join(rank: number, agent: Agent, host: Greeting): Promise<Store | undefined> {
    this.#opening ??= this.#open();
    const store = await this.#opening;
    if (!store) return undefined;
    const { sample, check } = await store.opened;
    let obstacle = !host.tree ? "it has no Python" : host.check !== check ? "its Python has no zlib" : "";
    if (!obstacle) {
      const uri = await this.#attribute("local-uri", rank);
      const socket = asWord(uri?.replace(/^local:\/\//, "") ?? "-");
      await agent.ask([`tree ${socket} ${rank} ${sample}\n`], async () => {
        obstacle = (await agent.answer()).replace(/^!/, "it cannot load from the content store: ");
      });
    }
    if (!obstacle) return store;
    cached(this.#leftOut, printable(obstacle), () => new IdSet()).add(rank);
    return undefined;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const [why, ranks] of this.#leftOut)
      this.#options.note(`${this.#broker.inventory.foldSorted(ranks)}: sent its own copy: ${why}`);
    await this.#store?.close();
  }

  async #open(): Promise<Store | undefined> {
    const { temporaryName, note, onBytes } = this.#options;
    const onRefusal = (why: string): void => {
      if (!this.#refusals.has(why)) note(`each host is sent its own copy of some files: ${why}`);
      this.#refusals.add(why);
    };
    const open = async (): Promise<Store | string> => {
      const place = await this.#findPlace();
      if (this.#isClosed) return "the copy has ended";
      const command = storeCommand(this.#plan.command, temporaryName);
      this.#store = new Store(this.#broker, command, place, { onRefusal, onBytes });
      await this.#store.opened;
      note(`contents go down Flux's tree, from ${place.directory} on rank 0`);
      return this.#store;
    };
    const result = (await atMost(ANSWER_MS, open().catch(causeOf))) ?? "rank 0 does not answer";
    if (typeof result !== "string") return result;
    note(`each host is sent its own copy: ${result}`);
    return undefined;
  }

  async #findPlace(): Promise<StorePlace> {
    await this.#broker.client.call("content.stats-get", {}, 0).catch((error) => {
      const known = { ENOSYS: "this Flux has no content store", EPERM: "this Flux is not yours" };
      throw new Error(known[codeOf(error) as keyof typeof known] ?? causeOf(error));
    });
    const [state, run, hashName = "sha1"] = await Promise.all(
      ["statedir", "rundir", "content.hash"].map((name) => this.#attribute(name, 0)),
    );
    const directory = state ?? run;
    if (directory === undefined) throw new Error("rank 0's broker has no directory");
    return { directory, hashName };
  }

  #attribute(name: string, rank: number): Promise<string | undefined> {
    return this.#broker.client.attribute(name, rank).catch(() => undefined);
  }
}
