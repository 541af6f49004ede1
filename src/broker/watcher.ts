import { setImmediate as nextTurn } from "node:timers/promises";
import { LineBuffer, NEWLINE } from "../base/lines.js";
import { EXEC_FLAG, encodeIo, endOfIo, type WireCommand } from "../flux/rexec.js";
import { toWaitStatus } from "../process/outcome.js";
import type { Outcome, StreamName } from "../process/seam.js";
import type { Call } from "./peer.js";

const STREAMS = ["stdout", "stderr"] as const;

/** One chunk can hold tens of thousands of lines, and other clients need their turn. */
const LINES_A_TURN = 128;

/** Sends a process's output and end to the client of a streaming exec or attach. */
export class Watcher {
  readonly call: Call;
  pid = -1;
  readonly #flags: number;
  /** Flux's clients label each message as one line, unless they have said that they do not. */
  readonly #lines: Partial<Record<StreamName, LineBuffer>> = {};
  readonly #queue: [StreamName, Buffer][] = [];
  #sending: Promise<void> | undefined;

  constructor(call: Call, flags: number, opts: WireCommand["opts"]) {
    this.call = call;
    this.#flags = flags;
    for (const stream of STREAMS)
      if (opts[`${stream}_LINE_BUFFER`] !== "false") this.#lines[stream] = new LineBuffer();
  }

  /** A promise asks for a pause until it resolves. */
  output(stream: StreamName, chunk: Buffer): Promise<void> | undefined {
    const lines = this.#lines[stream];
    if (this.#flags & EXEC_FLAG[stream]) this.#enqueue(stream, lines ? lines.push(chunk) : chunk);
    return this.#sending ?? this.call.peer.link.congestion();
  }

  credit(bytes: number): void {
    if (this.#flags & EXEC_FLAG.writeCredit)
      this.call.respond({ type: "add-credit", channels: { stdin: bytes } });
  }

  async end(outcome: Outcome): Promise<void> {
    for (const stream of STREAMS) this.#enqueue(stream, this.#lines[stream]?.flush());
    await this.#sending;
    const status = toWaitStatus(outcome);
    if (status === undefined || this.call.readsOutcomes) return this.call.failAs(outcome);
    for (const stream of STREAMS.filter((name) => this.#flags & EXEC_FLAG[name])) {
      this.call.respond({ type: "output", pid: this.pid, io: endOfIo(stream, this.call.rank) });
    }
    this.call.respond({ type: "finished", status });
    this.call.fail("ENODATA");
  }

  /** Gives back what has not been sent, for a client that has gone. */
  withdraw(): [StreamName, Buffer][] {
    const held = STREAMS.flatMap((stream): [StreamName, Buffer][] => {
      const rest = this.#lines[stream]?.flush();
      return rest ? [[stream, rest]] : [];
    });
    return [...this.#queue.splice(0), ...held];
  }

  #enqueue(stream: StreamName, bytes: Buffer | undefined): void {
    if (!bytes) return;
    this.#queue.push([stream, bytes]);
    if (!this.#sending && this.#sendSome()) this.#sending = this.#sendRest();
  }

  async #sendRest(): Promise<void> {
    do await (this.call.peer.link.congestion() ?? nextTurn());
    while (this.#sendSome());
    this.#sending = undefined;
  }

  /** Returns whether more is waiting. */
  #sendSome(): boolean {
    for (let count = 0, next = this.#queue[0]; next && count < LINES_A_TURN; count++, next = this.#queue[0]) {
      const [stream, bytes] = next;
      const end = (this.#lines[stream] && bytes.indexOf(NEWLINE) + 1) || bytes.length;
      this.call.respond({
        type: "output",
        pid: this.pid,
        io: encodeIo(stream, this.call.rank, bytes.subarray(0, end)),
      });
      if (end < bytes.length) next[1] = bytes.subarray(end);
      else this.#queue.shift();
    }
    return this.#queue.length > 0;
  }
}
