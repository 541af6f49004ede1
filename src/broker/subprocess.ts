import { deferred } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { EXEC_FLAG, encodeIo, UNBUFFERED, type WireCommand } from "../flux/rexec.js";
import { toWaitStatus } from "../process/outcome.js";
import type { Outcome, Process, ProcessListener, Started, StreamName } from "../process/seam.js";
import type { Call, Peer } from "./peer.js";
import { Tail } from "./tail.js";
import { Watcher } from "./watcher.js";

/** The stdin that a client may have outstanding. It is held for each rank, so it is kept small. */
const CREDIT_BYTES = 512 * 1024;

/** Flux's own buffer, which a client that does not ask for credits may count on. */
const MOST_INPUT_BYTES = 4 * 1024 * 1024;

/**
 * A process that the broker holds. In the foreground it lives and dies with its client. In the background a
 * client may attach or wait, one at a time, and a waitable process stays listed until one has seen its end.
 */
export class Subprocess {
  readonly call: Call;
  readonly wire: WireCommand;
  readonly process: Process;
  pid: number | undefined;
  outcome: Outcome | undefined;
  readonly #waitable: boolean;
  readonly #forget: () => void;
  readonly #tail = new Tail();
  readonly #started = deferred();
  #watcher: Watcher | undefined;
  #waiter: Call | undefined;
  #input: Promise<void> = this.#started.promise;
  #inputBytes = 0;
  #overflow: Outcome | undefined;

  constructor(
    call: Call,
    wire: WireCommand,
    flags: number,
    spawn: (listener: ProcessListener) => Process,
    forget: () => void,
  ) {
    this.call = call;
    this.wire = wire;
    this.#waitable = (flags & EXEC_FLAG.waitable) !== 0;
    this.#forget = forget;
    if (call.streaming) this.#watcher = new Watcher(call, flags, wire.opts);
    this.process = spawn({
      onStart: (started) => this.#onStart(started),
      onOutput: (stream, chunk) => this.#onOutput(stream, chunk),
    });
    void this.process.outcome.then((outcome) => this.#onEnd(this.#overflow ?? outcome));
  }

  write(bytes: Buffer, eof: boolean): void {
    this.#inputBytes += bytes.length;
    if (this.#inputBytes > MOST_INPUT_BYTES) {
      this.#overflow = {
        kind: "failed",
        code: "ENOSPC",
        message: "more stdin was sent than there was credit for",
      };
      this.process.abandon();
      return;
    }
    this.#input = this.#input.then(async () => {
      if (bytes.length > 0) await this.process.write(bytes);
      this.#inputBytes -= bytes.length;
      if (eof) this.process.endInput();
      else if (bytes.length > 0 && !this.outcome) this.#watcher?.credit(bytes.length);
    });
  }

  attach(call: Call, flags: number, unbuffered: boolean): void {
    if (this.call.streaming) throw new CodedError("EBUSY", "the process is not in the background");
    this.#checkUnclaimed("EBUSY");
    call.respond({ type: "attached", pid: this.pid, cmd: this.wire });
    this.#watcher = new Watcher(
      call,
      flags & ~EXEC_FLAG.writeCredit,
      unbuffered ? UNBUFFERED : this.wire.opts,
    );
    this.#watcher.pid = this.pid as number;
    for (const [stream, chunk] of this.#tail.take()) this.#onOutput(stream, chunk);
    if (this.outcome) this.#onEnd(this.outcome);
  }

  wait(call: Call): void {
    if (!this.#waitable) throw new CodedError("EINVAL", "process is not waitable; start it with --waitable");
    this.#checkUnclaimed("EINVAL");
    this.#waiter = call;
    if (this.outcome) this.#onEnd(this.outcome);
  }

  onDisconnect(peer: Peer): void {
    if (this.#waiter?.peer === peer) this.#waiter = undefined;
    if (this.#watcher?.call.peer === peer) {
      for (const [stream, chunk] of this.#watcher.withdraw()) this.#tail.push(stream, chunk);
      this.#watcher = undefined;
      this.process.resume();
    }
    if (this.call.peer !== peer) return;
    // A background process that nobody will hear the pid of had better not start.
    if (this.call.streaming) this.process.abandon();
    else this.process.cancel();
  }

  #checkUnclaimed(codeIfWaited: string): void {
    if (this.#watcher) throw new CodedError("EBUSY", "the process already has a client attached");
    if (this.#waiter) throw new CodedError(codeIfWaited, "the process is already being waited on");
  }

  #onStart({ pid, cwdMissing }: Started): void {
    this.pid = pid;
    if (this.#watcher) this.#watcher.pid = pid;
    this.call.respond({ type: "started", pid, ...(cwdMissing ? { cwd_missing: true } : {}) });
    if (this.call.streaming) this.#watcher?.credit(CREDIT_BYTES);
    else this.process.endInput();
    this.#started.resolve();
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    if (!this.#watcher) {
      this.#tail.push(stream, chunk);
      return;
    }
    const congestion = this.#watcher.output(stream, chunk);
    if (!congestion) return;
    this.process.pause();
    void congestion.then(() => this.process.resume());
  }

  #onEnd(outcome: Outcome): void {
    this.outcome = outcome;
    const status = toWaitStatus(outcome);
    if (this.#watcher) void this.#watcher.end(outcome);
    else if (this.pid === undefined) this.call.failAs(outcome);
    else if (this.#waiter && status === undefined) this.#waiter.failAs(outcome);
    else if (this.#waiter) {
      const output = this.#tail.take().map(([stream, chunk]) => encodeIo(stream, this.call.rank, chunk));
      this.#waiter.respond({ status, ...(output.length > 0 ? { output } : {}) });
    } else if (this.#waitable) return;
    this.#forget();
  }
}
