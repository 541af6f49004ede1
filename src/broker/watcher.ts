import { LineBuffer, NEWLINE } from "../base/lines.js";
import { EXEC_FLAG, encodeIo, endOfIo, type WireCommand } from "../flux/rexec.js";
import { toWaitStatus } from "../process/outcome.js";
import type { Outcome, StreamName } from "../process/seam.js";
import type { Call } from "./peer.js";

const STREAMS = ["stdout", "stderr"] as const;

/** Sends a process's output and end to the client of a streaming exec or attach. */
export class Watcher {
  readonly call: Call;
  readonly #flags: number;
  /** Flux's clients label each message as one line, unless they have said that they do not. */
  readonly #lines: Partial<Record<StreamName, LineBuffer>> = {};

  constructor(call: Call, flags: number, opts: WireCommand["opts"]) {
    this.call = call;
    this.#flags = flags;
    for (const stream of STREAMS)
      if (opts[`${stream}_LINE_BUFFER`] !== "false") this.#lines[stream] = new LineBuffer();
  }

  output(pid: number, stream: StreamName, chunk: Buffer): void {
    if (!(this.#flags & EXEC_FLAG[stream])) return;
    const lines = this.#lines[stream];
    if (!lines) {
      this.#send(pid, stream, chunk);
      return;
    }
    const ready = lines.push(chunk);
    for (let at = 0; ready && at < ready.length; ) {
      const end = ready.indexOf(NEWLINE, at) + 1 || ready.length;
      this.#send(pid, stream, ready.subarray(at, end));
      at = end;
    }
  }

  credit(bytes: number): void {
    if (this.#flags & EXEC_FLAG.writeCredit)
      this.call.respond({ type: "add-credit", channels: { stdin: bytes } });
  }

  end(pid: number, outcome: Outcome): void {
    const status = toWaitStatus(outcome);
    for (const stream of STREAMS.filter((name) => this.#flags & EXEC_FLAG[name])) {
      const rest = this.#lines[stream]?.flush();
      if (rest) this.#send(pid, stream, rest);
      if (status !== undefined)
        this.call.respond({ type: "output", pid, io: endOfIo(stream, this.call.rank) });
    }
    if (status === undefined) {
      failCall(this.call, outcome);
      return;
    }
    this.call.respond({ type: "finished", status });
    this.call.fail("ENODATA");
  }

  #send(pid: number, stream: StreamName, bytes: Buffer): void {
    this.call.respond({ type: "output", pid, io: encodeIo(stream, this.call.rank, bytes) });
  }
}

/** Answers for a process that has no wait status. */
export function failCall(call: Call, outcome: Outcome): void {
  if (outcome.kind === "failed") call.fail(outcome.code, outcome.message);
  else if ("message" in outcome) call.fail("EHOSTUNREACH", outcome.message);
  else call.fail("ECANCELED");
}
