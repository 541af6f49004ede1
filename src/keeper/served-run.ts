import { type Deferred, deferred, ignore, unlessAborted } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import type { Command, Process } from "../process/seam.js";
import { RemoteProcess } from "../remote/process.js";
import type { Borrower, Contact } from "./borrower.js";
import {
  type FromKeeper,
  type Opening,
  OUTPUT_WINDOW_BYTES,
  type ProcessOrder,
  type Question,
  type ToKeeper,
} from "./messages.js";
import { fromFailure, toFailure, type Wire } from "./wire.js";

const GONE = new CodedError("ECANCELED", "the run has ended");

interface Served {
  readonly process: Process;
  /** Output that the run has yet to take. */
  owed: number;
}

/** The keeper's end of one run. When the run goes, its commands are ended as if their launcher had. */
export class ServedRun {
  readonly #wire: Wire<FromKeeper, ToKeeper>;
  readonly #borrower: Borrower;
  readonly #processes = new Map<number, Served>();
  readonly #questions = new Map<number, Deferred<unknown>>();
  readonly #pieces = new Map<number, Buffer>();
  #env: Command["env"] = {};
  #lastQuestion = 0;
  #ended = false;

  /** Throws for options or a configuration that cannot be used. */
  constructor(
    wire: Wire<FromKeeper, ToKeeper>,
    { verbose }: Opening,
    borrow: (contact: Contact) => Borrower,
  ) {
    this.#wire = wire;
    const say = (type: "warn" | "alert" | "note") => (text: string) => wire.send({ type, text });
    this.#borrower = borrow({
      reporter: { warn: say("warn"), alert: say("alert"), note: verbose ? say("note") : ignore },
      prompt: (question, { secret }) => this.#ask({ type: "prompt", question, secret }),
      askSsh: async (args, signal) =>
        new Map(await unlessAborted(this.#ask<[string, string[]][]>({ type: "ssh -G", args }), signal)),
    });
    wire.onMessage = (message) => this.#receive(message);
    void wire.closed.then(() => this.#end());
    const { config, resources } = this.#borrower.fleet.dialer;
    wire.send({ type: "opened", explicit: config.explicit, silent: resources.silent.ids });
  }

  #end(): void {
    this.#ended = true;
    for (const { process } of this.#processes.values()) process.abandon();
    for (const question of this.#questions.values()) question.reject(GONE);
    // Its logins may keep this object for long.
    this.#pieces.clear();
    this.#env = {};
    this.#borrower.end();
  }

  #ask<Answer>(question: Question): Promise<Answer> {
    if (this.#ended) return Promise.reject(GONE);
    const answer = deferred<unknown>();
    this.#questions.set(++this.#lastQuestion, answer);
    this.#wire.send({ ...question, id: this.#lastQuestion });
    return answer.promise as Promise<Answer>;
  }

  #receive(message: ToKeeper): void {
    if (message.type === "expect") this.#borrower.fleet.expect(message.ranks, message.length);
    else if (message.type === "environment") this.#env = message.env;
    else if (message.type === "spawn")
      this.#spawn(message.id, message.rank, { ...message.command, env: this.#env });
    else if (message.type === "answer") {
      const question = this.#questions.get(message.id);
      this.#questions.delete(message.id);
      if (message.failure) question?.reject(fromFailure(message.failure));
      else question?.resolve(message.value);
    } else if ("id" in message) this.#obey(message.id, message);
  }

  #spawn(id: number, rank: number, command: Command): void {
    const wire = this.#wire;
    let declined = false;
    const acquire = async (signal: AbortSignal) => {
      const slot = await this.#borrower.acquire(rank, signal);
      declined = !slot && !signal.aborted;
      return slot ?? Promise.reject(GONE);
    };
    const process = new RemoteProcess(acquire, command, {
      onStart: (started) => wire.send({ type: "started", id, started }),
      onOutput: (stream, chunk) => {
        wire.send({ type: "output", id, stream, bytes: [chunk] });
        served.owed += chunk.length;
        if (served.owed >= OUTPUT_WINDOW_BYTES) process.pause();
      },
    });
    const served = { process, owed: 0 };
    this.#processes.set(id, served);
    void process.outcome.then((outcome) => {
      this.#processes.delete(id);
      wire.send(declined ? { type: "declined", id } : { type: "ended", id, outcome });
    });
  }

  /** A write and a kill are answered even if the process has ended. */
  #obey(id: number, order: ProcessOrder): void {
    const wire = this.#wire;
    const served = this.#processes.get(id);
    const process = served?.process;
    if (order.type === "write") {
      const { slot, bytes } = order;
      if (slot !== undefined && bytes) this.#pieces.set(slot, bytes[0]);
      const chunk = bytes?.[0] ?? (this.#pieces.get(slot as number) as Buffer);
      void Promise.resolve(process?.write(chunk)).then(() => wire.send({ type: "written", id }));
    } else if (order.type === "kill") {
      const { signal, turn } = order;
      (process?.kill(signal) ?? Promise.resolve("gone" as const)).then(
        (delivery) => wire.send({ type: "delivery", id, turn, delivery }),
        (error) => wire.send({ type: "delivery", id, turn, failure: toFailure(error) }),
      );
    } else if (order.type === "credit" && served) {
      served.owed -= order.length;
      if (served.owed < OUTPUT_WINDOW_BYTES) process?.resume();
    } else if (order.type === "resize") process?.resize?.(order.size);
    else if (order.type === "end") process?.endInput();
    else if (order.type === "cancel") process?.cancel();
    else if (order.type === "abandon") process?.abandon();
  }
}
