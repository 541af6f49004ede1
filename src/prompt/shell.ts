import { atMost, Condition } from "../base/async.js";
import { printfFormat } from "../base/bytes.js";
import { causeOf } from "../base/errors.js";
import { MarkedLines } from "../base/marked-lines.js";
import { lost } from "../process/outcome.js";
import type {
  Command,
  Instance,
  Outcome,
  Process,
  ProcessListener,
  Started,
  StreamName,
} from "../process/seam.js";
import { killOperand, SIGNAL } from "../process/signals.js";
import { Backlog } from "./backlog.js";
import { attendantArgv, lineCode, preamble, type ShellSettings } from "./code.js";
import { readVerdict, type Verdict } from "./syntax.js";

/** A job that runs in a subshell keeps hidden copies of the output's pipes, so the attendant's end may not show. */
const CLOSING_MS = 500;

export type Output = ProcessListener["onOutput"];

/** How a line has ended. */
export interface Ending {
  /** With "exit", so has the shell. */
  readonly how: "whole" | "error" | "signal" | "exit";
  readonly code: number;
  readonly startedJob: boolean;
}

/** One host's shell, from its first line to its last. This is the talk with host/attend.sh and host/shell.sh. */
export class Shell {
  readonly settings: ShellSettings;
  /** Shells of one kind read a line alike. */
  kind: string | undefined;
  /** As of the end of its last line. */
  directory: string | undefined;
  /** `set -e` is on. */
  stopsAtFailure = false;
  /** Its `$?`. */
  lastStatus = 0;
  /** The attendant's process, and its outcome once it has one. */
  readonly process: Process;
  outcome: Outcome | undefined;
  #state: "starting" | "new" | "used" = "starting";
  /** It started in /tmp. */
  #moved = false;
  /** Its `$!`. */
  #lastJob = "0";
  #failure: Outcome | undefined;
  /** Each order waits for the last, or a signal could land in the middle of a long line. */
  #sent: Promise<void> = Promise.resolve();
  #output: Output | undefined;
  readonly #backlog = new Backlog();
  /** For each message, how many more times it has come on stdout than on stderr. */
  readonly #lead = new Map<string, number>();
  readonly #messages: string[][] = [];
  readonly #change = new Condition();

  constructor(instance: Instance, rank: number, command: Command, settings: ShellSettings) {
    this.settings = settings;
    const reader = (stream: StreamName): MarkedLines =>
      new MarkedLines(
        `\x1e${settings.mark} `,
        (chunk) => (this.#output ? this.#output(stream, chunk) : this.#keep(stream, chunk)),
        (words) => this.#onMessage(stream, words),
      );
    const readers = { stdout: reader("stdout"), stderr: reader("stderr") };
    this.process = instance.spawn(
      rank,
      { ...command, argv: attendantArgv(settings), noInput: false },
      {
        onStart: ({ cwdMissing }) => {
          this.#state = "new";
          this.#moved = cwdMissing;
          this.#run(preamble(settings));
          this.#change.notify();
        },
        onOutput: (stream, chunk) => readers[stream].push(chunk),
      },
    );
    void this.process.outcome.then((outcome) => {
      for (const each of Object.values(readers)) each.flush();
      this.outcome = this.#failure ?? outcome;
      this.#change.notify();
    });
  }

  /** Sends a line. If that does not begin, this gives its outcome. */
  async begin(text: string): Promise<Started | Outcome> {
    while (this.#state === "starting" && !this.outcome) await this.#change.changed();
    const isFirst = this.#state !== "used";
    if (this.outcome) return isFirst ? this.cutShort() : goneBetweenLines(this.outcome);
    this.#run(lineCode(text));
    const [word, identity = ""] = (await this.#take("began", "ended")) ?? [];
    if (word !== "began") return word ? goneBetweenLines(undefined) : this.cutShort();
    if (isFirst) this.#order(`watch ${identity}`);
    this.#state = "used";
    return { pid: Number.parseInt(identity, 10), cwdMissing: isFirst && this.#moved };
  }

  /** Waits for the end of the line that has begun. Undefined if the host is lost. */
  async end(): Promise<Ending | undefined> {
    const [word, ...fields] = (await this.#take("done", "ended")) ?? [];
    if (word !== "done")
      return word ? { how: "exit", code: Number(fields[0]), startedJob: false } : undefined;
    const [how, status, stops, job = this.#lastJob, ...directory] = fields;
    const startedJob = job !== this.#lastJob;
    this.#lastJob = job;
    this.lastStatus = Number(status);
    this.stopsAtFailure = stops === "1";
    this.directory = directory.join(" ");
    return { how: how as Ending["how"], code: this.lastStatus, startedJob };
  }

  /** The outcome of a line for which the attendant has no status to give. */
  cutShort(): Outcome {
    const { outcome } = this;
    return outcome && ("message" in outcome || outcome.kind === "cancelled")
      ? outcome
      : lost("its shell was killed");
  }

  /** Signals the processes of the current line. */
  signal(signal: number): void {
    this.#order(signal === SIGNAL.KILL ? "kill" : `signal ${killOperand(signal)}`);
  }

  /** Whether the current line, or any line, has processes to wait for. Undefined if the host is lost. */
  async isBusy(scope: "line" | "all"): Promise<boolean | undefined> {
    this.#order(`pending ${scope}`);
    const message = await this.#take("pending");
    return message && message[1] !== "0";
  }

  /** Undefined if the host is lost. */
  async check(text: string): Promise<Verdict | undefined> {
    this.#order(`check ${printfFormat(text)}`);
    const message = await this.#take("checked");
    return message && readVerdict(message.slice(1));
  }

  /** Output goes to `output`, and without one is kept for the next. */
  sendOutputTo(output: Output | undefined): void {
    this.#output = output;
    if (output) this.#backlog.drain(output);
    else this.process.resume();
  }

  /** For a shell that has ended. It leaves the jobs running. */
  async close(): Promise<void> {
    this.#order("close");
    if (!(await atMost(CLOSING_MS, this.process.outcome))) this.process.abandon();
  }

  #order(words: string): void {
    if (this.#state === "starting" || this.outcome) return;
    this.#sent = this.#sent.then(() => this.process.write(Buffer.from(`${words}\n`)));
  }

  #run(code: string): void {
    this.#order(`run ${printfFormat(code)}`);
  }

  /** Waits for a message that starts with one of these words. Undefined if the attendant has ended first. */
  async #take(...words: string[]): Promise<string[] | undefined> {
    for (;;) {
      const at = this.#messages.findIndex(([word = ""]) => words.includes(word));
      if (at >= 0) return this.#messages.splice(at, 1)[0];
      if (this.outcome) return undefined;
      await this.#change.changed();
    }
  }

  #keep(stream: StreamName, chunk: Buffer): void {
    try {
      this.#backlog.add(stream, chunk);
    } catch (error) {
      this.#failure ??= lost(causeOf(error));
      this.process.abandon();
    }
  }

  /** A message counts once it has come on both streams, for then so has all the output before it. */
  #onMessage(stream: StreamName, words: string[]): void {
    const text = words.join(" ");
    const before = this.#lead.get(text) ?? 0;
    const lead = before + (stream === "stdout" ? 1 : -1);
    if (lead === 0) this.#lead.delete(text);
    else this.#lead.set(text, lead);
    if (Math.abs(lead) > Math.abs(before)) return;
    if (words[0] === "kind") this.kind = text;
    else this.#messages.push(words);
    this.#change.notify();
  }
}

/** Nothing of the next line has run. */
function goneBetweenLines(outcome: Outcome | undefined): Outcome {
  const message = outcome?.kind === "lost" ? outcome.cause : "its shell has ended";
  return { kind: "unreachable", code: "ESHUTDOWN", message };
}
