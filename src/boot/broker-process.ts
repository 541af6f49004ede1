import { StringDecoder } from "node:string_decoder";
import { ignore } from "../base/async.js";
import { causeOf } from "../base/errors.js";
import { printable } from "../base/text.js";
import type { Command, Instance, Outcome, Process, StreamName } from "../process/seam.js";
import { describeSignal, SIGNAL } from "../process/signals.js";

const LONGEST_LINE = 4096;
const LAST_LINES = 3;

/** What attend.py reports before it starts a broker. The paths are on the broker's host. */
export interface BrokerDetails {
  readonly socket: string;
  readonly python: string;
  /** Whom it runs as. */
  readonly user: string;
}

interface BrokerListener {
  /** A line of PMI. If this throws, the broker is ended, with that as the reason. */
  onRequest(line: string, details: BrokerDetails): void;
  /** A line of the broker's log. */
  onLog(line: string): void;
}

/** One rank's broker, under host/attend.py. */
export class BrokerProcess {
  /** Resolves when the broker has ended, or has detached. */
  readonly ended: Promise<void>;
  isDetached = false;
  details: BrokerDetails | undefined;
  /** Why it ended, once it has. */
  reason: string | undefined;
  readonly #process: Process;
  readonly #listener: BrokerListener;
  readonly #unfinished = { stdout: "", stderr: "" };
  #lastLines: string[] = [];
  #fault: string | undefined;
  #started = false;
  #stopping = false;

  constructor(instance: Instance, rank: number, command: Command, listener: BrokerListener) {
    const decoders = { stdout: new StringDecoder("latin1"), stderr: new StringDecoder() };
    this.#listener = listener;
    this.#process = instance.spawn(rank, command, {
      onStart: () => {
        this.#started = true;
        if (this.#stopping) this.#process.endInput();
      },
      onOutput: (stream, chunk) => this.#take(stream, decoders[stream].write(chunk)),
    });
    this.ended = this.#process.outcome.then((outcome) => {
      this.#take("stderr", "\n");
      if (!this.isDetached) this.reason = printable(this.#fault ?? this.#explain(outcome));
    });
  }

  reply(line: string): void {
    if (!this.#stopping) void this.#process.write(Buffer.from(line, "latin1"));
  }

  /** Flux is up, so the broker may go on without us, where it can. */
  detach(): void {
    this.reply("\0");
  }

  /** Lets Flux shut down in its own order. */
  stop(): void {
    if (this.#started && !this.#stopping) this.#process.endInput();
    this.#stopping = true;
  }

  /** Ends the broker at once. Its files are still removed. */
  kill(): void {
    this.#process.kill(SIGNAL.TERM).catch(ignore);
    this.stop();
  }

  #take(stream: StreamName, text: string): void {
    const lines = (this.#unfinished[stream] + text).split("\n");
    this.#unfinished[stream] = (lines.pop() as string).slice(0, LONGEST_LINE);
    for (const line of lines.filter(Boolean)) {
      if (stream === "stdout") this.#hear(line);
      else {
        this.#lastLines = [...this.#lastLines, line.slice(0, LONGEST_LINE)].slice(-LAST_LINES);
        this.#listener.onLog(line);
      }
    }
  }

  #hear(line: string): void {
    try {
      if (this.details && line === "detached") this.isDetached = true;
      else if (this.details) this.#listener.onRequest(line, this.details);
      // A site's own `flux` may be a script that prints something first.
      else if (line.startsWith('{"socket"')) this.details = JSON.parse(line);
    } catch (error) {
      this.#fault ??= causeOf(error);
      this.kill();
    }
  }

  #explain(outcome: Outcome): string {
    if (outcome.kind === "failed" && outcome.code === "ENOENT") return "it has no flux on its PATH";
    if (outcome.kind === "lost") return outcome.cause;
    if (outcome.kind === "cancelled") return "it was not started";
    if ("message" in outcome) return outcome.message;
    const how = outcome.kind === "exited" ? `status ${outcome.code}` : describeSignal(outcome.signal);
    // Without Flux's times and ranks, hosts with the same trouble are named together.
    const words = this.#lastLines
      .map((line) => line.replace(/^.*? ([\w-]+)\.\w+\[\d+\]: /, "$1: "))
      .join("; ");
    return `its broker ended with ${how}${words && `: ${words}`}`;
  }
}
