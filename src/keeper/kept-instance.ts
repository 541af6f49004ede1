import type { Socket } from "node:net";
import { atMost, deferred, ignore } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { PieceCache } from "../base/piece-cache.js";
import type { Inventory } from "../hosts/inventory.js";
import type { Command, HelperChoice, Instance, Process, ProcessListener, Prompt } from "../process/seam.js";
import type { SshReporter } from "../ssh/context.js";
import { KeptProcess } from "./kept-process.js";
import type { FromKeeper, Opening, Question, ToKeeper } from "./messages.js";
import { toFailure, Wire } from "./wire.js";

const ANSWER_MS = 5000;

export interface ClosableInstance extends Instance {
  close(): Promise<void>;
}

export interface Hooks {
  readonly reporter: SshReporter;
  readonly prompt: Prompt | undefined;
  /** Opens the same hosts for the commands that this keeper does not take. It is told the ids of the silent ones. */
  next(silent: readonly string[]): Promise<ClosableInstance>;
}

/** The run's end of a keeper. A command that has been sent there is never sent anywhere else, unless it is declined. */
export class KeptInstance implements ClosableInstance {
  inventory: Inventory;
  readonly overSsh = true;
  readonly helper: HelperChoice;
  readonly #wire: Wire<ToKeeper, FromKeeper>;
  readonly #hooks: Hooks;
  readonly #processes = new Map<number, KeptProcess>();
  readonly #closing = new AbortController();
  /** Resolves with the reason, if the run is refused. */
  readonly #opened = deferred<string>();
  /** For each slot, the version of it that the keeper has. */
  readonly #sentVersions = new Map<number, number>();
  #pieces: PieceCache | undefined;
  #sentEnv: Command["env"] | undefined;
  #expected: Parameters<NonNullable<Instance["expect"]>> = [[]];
  #silent: readonly string[] = [];
  #next: Promise<ClosableInstance> | undefined;
  #lastId = 0;
  #gone = false;

  /** Throws ECONNRESET if the keeper was just ending. */
  static async open(
    socket: Socket,
    inventory: Inventory,
    opening: Opening,
    hooks: Hooks,
  ): Promise<KeptInstance> {
    const instance = new KeptInstance(socket, inventory, opening, hooks);
    const refusal = (await atMost(ANSWER_MS, instance.#opened.promise)) ?? "their keeper does not answer";
    if (refusal === "") return instance;
    socket.destroy();
    throw new CodedError(instance.#gone ? "ECONNRESET" : "EPERM", refusal);
  }

  private constructor(socket: Socket, inventory: Inventory, opening: Opening, hooks: Hooks) {
    this.inventory = inventory;
    this.helper = opening.helper;
    this.#hooks = hooks;
    this.#wire = new Wire(socket);
    this.#wire.onMessage = (message) => this.#receive(message);
    this.#wire.send(opening);
    void this.#wire.closed.then(() => {
      this.#gone = true;
      this.#opened.resolve("their keeper has ended");
      for (const process of this.#processes.values())
        process.onLoss("the process that kept its login has ended");
    });
  }

  expect(ranks: readonly number[], bytes?: number): void {
    this.#expected = [ranks, bytes];
    this.#wire.send({ type: "expect", ranks, length: bytes });
  }

  spawn(rank: number, command: Command, listener: ProcessListener): Process {
    const id = ++this.#lastId;
    const process = new KeptProcess(
      {
        order: (order) => this.#wire.send({ ...order, id }),
        write: (chunk) => this.#write(id, chunk),
        elsewhere: () => this.#elsewhere(rank, command),
        forget: () => void this.#processes.delete(id),
      },
      listener,
    );
    if (this.#gone) {
      process.onEvent({ type: "declined" });
      return process;
    }
    this.#processes.set(id, process);
    const { env, ...rest } = command;
    if (env !== this.#sentEnv) this.#wire.send({ type: "environment", env });
    this.#sentEnv = env;
    this.#wire.send({ type: "spawn", id, rank, command: rest });
    return process;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#wire.close();
    await this.#next?.then((next) => next.close(), ignore);
  }

  #write(id: number, chunk: Buffer): void {
    this.#pieces ??= new PieceCache();
    const slot = this.#pieces.slotFor(chunk);
    const isThere = slot && this.#sentVersions.get(slot.number) === slot.version;
    if (slot) this.#sentVersions.set(slot.number, slot.version);
    this.#wire.send({
      type: "write",
      id,
      ...(slot && { slot: slot.number }),
      ...(!isThere && { bytes: [chunk] }),
    });
  }

  #elsewhere(rank: number, command: Command): Promise<(listener: ProcessListener) => Process> {
    this.#next ??= this.#hooks.next(this.#silent).then((next) => {
      next.expect?.(...this.#expected);
      return next;
    });
    return this.#next.then((next) => (listener) => next.spawn(rank, command, listener));
  }

  #receive(message: FromKeeper): void {
    if (message.type === "opened") {
      this.inventory = this.inventory.withDefaults(message.explicit);
      this.#silent = message.silent;
      this.#opened.resolve("");
    } else if (message.type === "refused") this.#opened.resolve(message.reason);
    else if (message.type === "prompt" || message.type === "ssh -G") {
      const { id } = message;
      this.#answer(message).then(
        (value) => this.#wire.send({ type: "answer", id, value }),
        (error) => this.#wire.send({ type: "answer", id, failure: toFailure(error) }),
      );
    } else if ("text" in message) this.#hooks.reporter[message.type]?.(message.text);
    else if ("id" in message) this.#processes.get(message.id)?.onEvent(message);
  }

  async #answer(question: Question): Promise<unknown> {
    if (question.type === "prompt") return this.#hooks.prompt?.(question.question, question);
    const { askSsh } = await import("../ssh/config/ask.js");
    return [...(await askSsh(question.args, this.#closing.signal))];
  }
}
