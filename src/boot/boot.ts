// A real Flux on an instance's ranks, from its start to its end.
import { Duplex, PassThrough } from "node:stream";
import { atMost, Condition, ignore } from "../base/async.js";
import { formatDuration } from "../base/duration.js";
import { invalid } from "../base/errors.js";
import { printable } from "../base/text.js";
import { surroundings } from "../exec/command.js";
import { FluxClient } from "../flux/client.js";
import { awaitAdmission } from "../flux/connect.js";
import { IdSet } from "../idset/idset.js";
import type { Command, Instance, Reporter } from "../process/seam.js";
import { newToken } from "../remote/greeting.js";
import { bootFailure } from "./failure.js";
import ATTEND from "./host/attend.py";
import { Member } from "./member.js";
import { PmiServer } from "./pmi.js";
import { relay } from "./relay.js";

/** Hosts with the same trouble fail at about the same time, and are better named at once. */
const OTHERS_MS = 1000;
const ANSWER_MS = 3000;
const [MOST_PINGS, PING_MS] = [20, 50];

/** A little more than attend.py gives a broker. */
const SHUTDOWN_MS = 35_000;

/** A broker that saw these would take itself for part of the caller's own job. */
const ENVIRONMENT = [
  ...["URI", "JOB_*", "TASK_*", "KVS_NAMESPACE", "PMI_*"].map((name) => `-FLUX_${name}`),
  "-PMI*",
  "FLUX_PMI_CLIENT_METHODS=simple",
];

export interface BootOptions extends Pick<Reporter, "note"> {
  /** For `flux start`. */
  readonly fluxOptions: readonly string[];
  readonly timeout: number;
}

/** Its brokers start when it is made. */
export class BootedFlux {
  /** Resolves when all have joined. If one cannot, it rejects once all have been ended. */
  readonly ready: Promise<void>;
  /** Resolves when rank 0 has ended, and with it the instance. */
  readonly ended: Promise<unknown>;
  readonly #instance: Instance;
  readonly #options: BootOptions;
  readonly #command: Command;
  readonly #pmi: PmiServer;
  readonly #members: Member[];
  readonly #change = new Condition();
  readonly #unreported = new Set<number>();
  #first: { user: string; host: string } | undefined;
  #state: "booting" | "first program runs" | "stopping" = "booting";

  constructor(instance: Instance, options: BootOptions) {
    const { hosts } = instance.inventory;
    const token = newToken();
    this.#instance = instance;
    this.#options = options;
    // It outlives us so that it can stop its broker and remove its files.
    this.#command = {
      argv: [],
      ...surroundings({ env: ENVIRONMENT, cwd: "none", outlive: true }, instance.overSsh),
    };
    this.#pmi = new PmiServer(hosts.length, (rank, line) => this.#members[rank]?.reply(line));
    // Flux runs this on rank 0 once every broker has joined, and shuts down when it ends.
    const firstProgram = ["--", "/bin/sh", "-c", 'echo "$0"; read -r _; exit 0', token];
    const hasNetwork = options.fluxOptions.some((option) => option.includes("tbon.interface-hint="));
    const local = instance.overSsh || hasNetwork ? [] : ["-Stbon.interface-hint=lo"];
    this.#members = hosts.map(({ name }, rank) => {
      const words = [`-Shostname=${name}`, ...local, ...options.fluxOptions, ...firstProgram];
      const argv = ["flux", "python", "-c", ATTEND, ...words];
      const rankEnv = { PMI_RANK: String(rank), PMI_SIZE: String(hosts.length) };
      return new Member(
        instance,
        rank,
        { ...this.#command, argv, rankEnv },
        {
          onRequest: (line, { user }) => {
            this.#checkUser(name, user);
            this.#pmi.receive(rank, line);
            this.#change.notify();
          },
          onLog: (line) => {
            if (rank !== 0 || !line.endsWith(token)) return options.note(printable(`${name}: ${line}`));
            if (this.#state === "booting") this.#state = "first program runs";
            this.#change.notify();
          },
        },
      );
    });
    this.ended = (this.#members[0] as Member).ended;
    this.ready = this.#boot();
  }

  /** For a progress line. */
  get stage(): string {
    const { length } = this.#pmi.laggards;
    const size = this.#members.length;
    return length > 0 ? `starting Flux: ${size - length} of ${size}` : "waiting for Flux's brokers to join";
  }

  /** Why a rank's broker has ended, if it has. */
  reasonFor(rank: number): string | undefined {
    return this.#members[rank]?.reason;
  }

  accept(client: Duplex): void {
    const door = this.#members[0]?.door;
    if (door) relay(client, this.#instance, door, this.#command);
    else client.destroy();
  }

  async stop(): Promise<void> {
    this.#state = "stopping";
    for (const member of this.#members) member.stop();
    await atMost(SHUTDOWN_MS, this.#allEnded());
  }

  async #boot(): Promise<void> {
    const firstEnd = Promise.race(this.#members.map(({ ended }) => ended)).then(() => "ended");
    const result = await atMost(this.#options.timeout, Promise.race([this.#running(), firstEnd]));
    if (result === "running") {
      for (const [rank, { ended }] of this.#members.entries()) void ended.then(() => this.#reportLoss(rank));
      return;
    }
    if (result) await atMost(OTHERS_MS, this.#allEnded());
    const reasons = result ? this.#endings() : await this.#latecomers();
    for (const member of this.#members) member.kill();
    await atMost(ANSWER_MS, this.#allEnded());
    throw bootFailure(this.#instance.inventory, reasons);
  }

  /** A broker that did not use PMI has not joined the others, whatever it says. */
  async #running(): Promise<string> {
    while (this.#state === "booting" || !this.#pmi.isFinished) await this.#change.changed();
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

  /** Flux finds a broker gone only by sending to it, and the first request is lost. That must not be a user's command. */
  async #reportLoss(rank: number): Promise<void> {
    if (this.#state === "stopping" || this.#unreported.add(rank).size > 1) return;
    await this.#ask(async (client) => {
      for (const lost of this.#unreported) {
        for (let tries = 0; tries < MOST_PINGS; tries++) {
          const answered = client.call("broker.ping", {}, lost).then(
            () => true,
            () => true,
          );
          if (await atMost(PING_MS, answered)) break;
        }
        this.#unreported.delete(lost);
      }
    }).catch(() => this.#unreported.clear());
  }

  #allEnded(): Promise<unknown> {
    return Promise.all(this.#members.map(({ ended }) => ended));
  }

  #endings(): [number, string][] {
    return this.#members.flatMap(({ reason }, rank) => (reason === undefined ? [] : [[rank, reason]]));
  }

  async #latecomers(): Promise<[number, string][]> {
    const limit = `within ${formatDuration(this.#options.timeout)}`;
    const { laggards } = this.#pmi;
    if (laggards.length > 0) return laggards.map((rank) => [rank, `its broker did not start ${limit}`]);
    const online = (await atMost(ANSWER_MS, this.#online())) ?? new IdSet();
    const missing = [...this.#members.keys()].filter((rank) => !online.has(rank));
    const reason = `its broker did not join ${limit}; if the hosts cannot reach each other, try --flux-option=-Stbon.interface-hint=INTERFACE`;
    return (missing.length > 0 ? missing : [0]).map((rank) => [rank, reason]);
  }

  /** The ranks that have joined, as rank 0 has them. */
  #online(): Promise<IdSet> {
    return this.#ask(async (client) => {
      const { members = "" } = await client.call<{ members: string }>("groups.get", {
        name: "broker.online",
      });
      return IdSet.decode(members);
    });
  }

  /** Lends a connection of our own to rank 0. */
  async #ask<T>(use: (client: FluxClient) => Promise<T>): Promise<T> {
    const [up, down, client] = [new PassThrough(), new PassThrough(), new FluxClient()];
    this.accept(Duplex.from({ readable: up, writable: down }).on("error", ignore));
    try {
      client.use(await awaitAdmission(Duplex.from({ readable: down, writable: up })));
      return await use(client);
    } finally {
      client.close();
    }
  }
}
