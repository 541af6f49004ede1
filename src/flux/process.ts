import { Condition, deferred, ignore } from "../base/async.js";
import { type CodedError, causeOf, codeOf } from "../base/errors.js";
import { fromWaitStatus, lost } from "../process/outcome.js";
import type { Delivery, Outcome, Process, ProcessListener, WindowSize } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";
import type { FluxClient } from "./client.js";
import type { Envelope } from "./envelope.js";
import { askForOutcomes, outcomeOfError } from "./failure.js";
import { payloadObject } from "./json.js";
import { decodeIo, EXTENSION, type ExecResponse, encodeIo, endOfIo } from "./rexec.js";
import { watchRank } from "./watch.js";

/** An exec service on one rank. */
export interface Endpoint {
  readonly client: FluxClient;
  readonly service: string;
  readonly rank: number;
  /** The broker is flux-start, which can take back a request that is waiting for its host. */
  readonly ours: boolean;
}

interface Launch {
  readonly method: "exec" | "attach";
  readonly payload: object;
  readonly noInput?: boolean | undefined;
  /** Giving up on the process must not kill it. */
  readonly outlive?: boolean | undefined;
  /** Runs first. An outcome from it stands in for the process's own. */
  readonly check?: (() => Promise<Outcome | undefined>) | undefined;
}

/** A process behind a streaming request of RFC 42. */
export class RexecProcess implements Process {
  readonly #endpoint: Endpoint;
  readonly #listener: ProcessListener;
  readonly #outcome = deferred<Outcome>();
  readonly #change = new Condition();
  readonly #attached: boolean;
  readonly #takesInput: boolean;
  readonly #outlive: boolean;
  #matchtag: number | undefined;
  #pid: number | undefined;
  #status: number | undefined;
  #credit = 0;
  #releaseHold: (() => void) | undefined;
  #stopWatching = ignore;
  #ended = false;

  constructor(endpoint: Endpoint, launch: Launch, listener: ProcessListener) {
    this.#endpoint = endpoint;
    this.#listener = listener;
    this.#attached = launch.method === "attach";
    this.#takesInput = !this.#attached && !launch.noInput;
    this.#outlive = launch.outlive === true;
    void this.#launch(launch);
  }

  get outcome(): Promise<Outcome> {
    return this.#outcome.promise;
  }

  async write(chunk: Buffer): Promise<void> {
    for (let at = 0; at < chunk.length; ) {
      while (this.#credit <= 0 && this.#reading) await this.#change.changed();
      if (!this.#reading) return;
      const piece = chunk.subarray(at, at + this.#credit);
      this.#credit -= piece.length;
      at += piece.length;
      this.#sendInput(encodeIo("stdin", this.#endpoint.rank, piece));
      await this.#endpoint.client.congestion();
    }
  }

  endInput(): void {
    if (this.#reading) this.#sendInput(endOfIo("stdin", this.#endpoint.rank));
  }

  pause(): void {
    if (!this.#ended) this.#releaseHold ??= this.#endpoint.client.hold();
  }

  resume(): void {
    this.#releaseHold?.();
    this.#releaseHold = undefined;
  }

  resize(size: WindowSize): void {
    const { client, rank } = this.#endpoint;
    if (!this.#ended) client.notify(EXTENSION.resize, { matchtag: this.#matchtag, ...size }, rank);
  }

  cancel(): void {
    const { client, rank, ours } = this.#endpoint;
    if (this.#matchtag === undefined) this.#end({ kind: "cancelled" });
    else if (ours && this.#pid === undefined && !this.#ended)
      client.notify(EXTENSION.cancel, { matchtag: this.#matchtag }, rank);
  }

  async kill(signum: number): Promise<Delivery> {
    this.cancel();
    while (this.#pid === undefined && !this.#ended) await this.#change.changed();
    if (this.#ended || (this.#attached && this.#status !== undefined)) return "gone";
    const { client, service, rank } = this.#endpoint;
    try {
      await client.call(`${service}.kill`, { pid: this.#pid, signum }, rank);
      return "delivered";
    } catch (error) {
      if (codeOf(error) === "ESRCH") return "gone";
      if (this.#ended || codeOf(error) === "EHOSTUNREACH") return "unknown";
      throw error;
    }
  }

  abandon(): void {
    this.cancel();
    if (!this.#ended && this.#pid !== undefined) this.#giveUpOn(this.#pid);
    this.#end(lost("given up on before it ended"));
  }

  get #reading(): boolean {
    return !this.#ended && this.#takesInput && this.#status === undefined;
  }

  async #launch({ method, payload, check }: Launch): Promise<void> {
    const obstacle = check && (await check());
    if (obstacle) this.#end(obstacle);
    if (this.#ended) return;
    const { client, service, rank, ours } = this.#endpoint;
    if (!ours) this.#stopWatching = watchRank(client, rank, (error) => this.#end(lost(causeOf(error))));
    this.#matchtag = client.request(
      {
        topic: `${service}.${method}`,
        payload: askForOutcomes(payload, ours),
        nodeid: rank,
        streaming: true,
      },
      {
        onResponse: (response) => this.#onResponse(response),
        onError: (error) => this.#end(this.#conclude(error)),
      },
    );
  }

  #onResponse(response: Envelope): void {
    this.#stopWatching();
    let fields: Partial<ExecResponse>;
    try {
      fields = payloadObject(response);
    } catch (error) {
      this.#end(lost(causeOf(error)));
      return;
    }
    const { type, pid = -1, io, channels } = fields;
    if (type === "started" || type === "attached") {
      if (this.#ended) {
        this.#giveUpOn(pid);
        return;
      }
      this.#pid = pid;
      this.#listener.onStart({ pid, cwdMissing: fields.cwd_missing === true });
    } else if (type === "output" && io?.data && !this.#ended) {
      this.#listener.onOutput(io.stream === "stderr" ? "stderr" : "stdout", decodeIo(io));
    } else if (type === "add-credit") this.#credit += channels?.stdin ?? 0;
    else if (type === "finished") this.#status = fields.status;
    this.#change.notify();
  }

  #conclude(error: CodedError): Outcome {
    if (error.code === "ENODATA" && typeof this.#status === "number") return fromWaitStatus(this.#status);
    return outcomeOfError(error, this.#endpoint.rank, this.#pid !== undefined);
  }

  #sendInput(io: object): void {
    const { client, service, rank } = this.#endpoint;
    client.notify(`${service}.write`, { matchtag: this.#matchtag, io }, rank);
  }

  #giveUpOn(pid: number): void {
    const { client, service, rank, ours } = this.#endpoint;
    if (this.#outlive && ours)
      client.notify(EXTENSION.cancel, { matchtag: this.#matchtag, abandon: true }, rank);
    if (!this.#attached && !this.#outlive)
      client.notify(`${service}.kill`, { pid, signum: SIGNAL.KILL }, rank);
  }

  #end(outcome: Outcome): void {
    this.#ended = true;
    this.#stopWatching();
    this.resume();
    this.#change.notify();
    this.#outcome.resolve(outcome);
  }
}
