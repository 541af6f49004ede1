// A real Flux on an instance's ranks, from its start to its end.
import type { Duplex } from "node:stream";
import { atMost, Condition } from "../base/async.js";
import { formatDuration } from "../base/duration.js";
import { invalid } from "../base/errors.js";
import { printable } from "../base/text.js";
import type { IdSet } from "../idset/idset.js";
import type { Command, Instance, RankState, Reporter } from "../process/seam.js";
import { newToken } from "../remote/greeting.js";
import { BrokerProcess } from "./broker-process.js";
import { brokerCommands, fluxSurroundings, type Surroundings } from "./commands.js";
import { bootFailure, type RankReason } from "./failure.js";
import { PmiServer } from "./pmi.js";
import { ranksOnline } from "./rank-zero.js";
import { relay } from "./relay.js";

/** After one broker has failed, how long to wait for others with the same trouble, so that one error names them all. */
const OTHERS_MS = 1000;
const KILL_MS = 3000;
const LEFT = "its broker has ended, or is cut off from rank 0";

/** A little more than attend.py gives a broker to shut down before it kills it. */
const SHUTDOWN_MS = 10_000;

export interface BootOptions extends Pick<Reporter, "note"> {
  /** For `flux start`. */
  readonly fluxOptions: readonly string[];
  readonly timeout: number;
}

/** The constructor starts the brokers. */
export class BootedFlux {
  /** Resolves when all have joined. If one cannot, it rejects once all have been ended. */
  readonly ready: Promise<void>;
  /** Resolves when rank 0 has ended, and with it the instance. */
  readonly ended: Promise<unknown>;
  readonly #instance: Instance;
  readonly #options: BootOptions;
  readonly #surroundings: Surroundings;
  readonly #pmi: PmiServer;
  readonly #brokers: BrokerProcess[];
  readonly #change = new Condition();
  /** The first broker to speak, whose user all the others must have. */
  #first: { user: string; host: string } | undefined;
  #firstProgramRuns = false;

  constructor(instance: Instance, options: BootOptions) {
    const { hosts } = instance.inventory;
    const token = newToken();
    this.#instance = instance;
    this.#options = options;
    this.#surroundings = fluxSurroundings(instance);
    this.#pmi = new PmiServer(hosts.length, (rank, line) => this.#brokers[rank]?.reply(line));
    const commands = brokerCommands(instance, this.#surroundings, options.fluxOptions, token);
    this.#brokers = hosts.map(
      ({ name }, rank) =>
        new BrokerProcess(instance, rank, commands[rank] as Command, {
          onRequest: (line, { user }) => {
            this.#checkUser(name, user);
            this.#pmi.receive(rank, line);
            if (this.#pmi.isFinished) this.#change.notify();
          },
          onLog: (line) => {
            if (rank !== 0 || !line.endsWith(token)) return options.note(printable(`${name}: ${line}`));
            this.#firstProgramRuns = true;
            this.#change.notify();
          },
        }),
    );
    this.ended = (this.#brokers[0] as BrokerProcess).ended;
    this.ready = this.#boot();
  }

  /** For a progress line. */
  get stage(): string {
    const { arrivals } = this.#pmi;
    const size = this.#brokers.length;
    return arrivals < size ? `starting Flux: ${arrivals} of ${size}` : "waiting for Flux's brokers to join";
  }

  /** Of each rank's broker. Only Flux knows about those that have detached. */
  async states(): Promise<RankState[]> {
    const online = this.#brokers.some(({ isDetached }) => isDetached) ? await this.#online() : undefined;
    return this.#brokers.map(({ reason, isDetached }, rank) => {
      if (reason !== undefined) return { state: "down", reason };
      if (online) return online.has(rank) ? { state: "up" } : { state: "down", reason: LEFT };
      return isDetached ? { state: "unknown", reason: "rank 0 does not answer" } : { state: "up" };
    });
  }

  accept(client: Duplex): void {
    const details = this.#brokers[0]?.details;
    if (details) relay(client, this.#instance, details, this.#surroundings);
    else client.destroy();
  }

  async stop(): Promise<void> {
    for (const broker of this.#brokers) broker.stop();
    await atMost(SHUTDOWN_MS, this.#allEnded());
  }

  async #boot(): Promise<void> {
    const firstEnd = Promise.race(this.#brokers.map(({ ended }) => ended)).then(() => "ended");
    const result = await atMost(this.#options.timeout, Promise.race([this.#running(), firstEnd]));
    if (result === "running") {
      this.#options.note(`Flux is up, after ${this.#pmi.requests} requests of PMI`);
      for (const broker of this.#brokers) broker.detach();
      return;
    }
    if (result) await atMost(OTHERS_MS, this.#allEnded());
    const reasons = result ? this.#endings() : await this.#latecomers();
    for (const broker of this.#brokers) broker.kill();
    await atMost(KILL_MS, this.#allEnded());
    throw bootFailure(this.#instance.inventory, reasons);
  }

  /** A broker that did not use PMI has not joined the others, whatever it says. */
  async #running(): Promise<string> {
    while (!this.#firstProgramRuns || !this.#pmi.isFinished) await this.#change.changed();
    return "running";
  }

  /** Flux trusts each broker, so whoever owns one can run commands on all. */
  #checkUser(host: string, user: string): void {
    this.#first ??= { host, user };
    const first = this.#first;
    if (user !== first.user)
      throw invalid(
        `it logs in as ${user}, and ${first.host} as ${first.user}; Flux would let each run commands as the other`,
      );
  }

  #online(): Promise<IdSet | undefined> {
    return ranksOnline((client) => this.accept(client));
  }

  #allEnded(): Promise<unknown> {
    return Promise.all(this.#brokers.map(({ ended }) => ended));
  }

  #endings(): RankReason[] {
    return this.#brokers.flatMap(({ reason }, rank) => (reason === undefined ? [] : [[rank, reason]]));
  }

  /** Who is to blame for a boot that ran out of time. */
  async #latecomers(): Promise<RankReason[]> {
    const limit = `within ${formatDuration(this.#options.timeout)}`;
    const { laggards } = this.#pmi;
    if (laggards.length > 0) return laggards.map((rank) => [rank, `its broker did not start ${limit}`]);
    const online = await this.#online();
    const missing = [...this.#brokers.keys()].filter((rank) => !online?.has(rank));
    const reason = `its broker did not join ${limit}; if the hosts cannot reach each other, try --flux-option=-Stbon.interface-hint=INTERFACE`;
    return (missing.length > 0 ? missing : [0]).map((rank) => [rank, reason]);
  }
}
