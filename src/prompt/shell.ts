import { atMost, Condition } from "../base/async.js";
import { printfFormat } from "../base/bytes.js";
import { causeOf } from "../base/errors.js";
import { MarkedLines } from "../base/marked-lines.js";
import { lost } from "../process/outcome.js";
import type { Command, Instance, Outcome, Process, ProcessListener, StreamName } from "../process/seam.js";
import { Backlog } from "./backlog.js";
import { attendantArgv, preamble, type ShellSettings } from "./code.js";
import { readVerdict, type Verdict } from "./syntax.js";

/** A job that runs in a subshell keeps hidden copies of the output's pipes, so the attendant's end may not show. */
const CLOSING_MS = 500;

export type Output = ProcessListener["onOutput"];

/** One host's shell, from its first line to its last. This is the talk with host/attend.sh and host/shell.sh. */
export class Shell {
  readonly settings: ShellSettings;
  /** Shells of one kind read a line alike. */
  kind: string | undefined;
  /** As of the end of its last line. */
  directory: string | undefined;
  /** `set -e` is on. */
  stopsAtFailure = false;
  /** Its `$?` and `$!`. */
  lastStatus = 0;
  lastJob = "0";
  /** It started in /tmp, and nobody has been told yet. */
  moved = false;
  /** The attendant's process, and its outcome once it has one. */
  readonly process: Process;
  outcome: Outcome | undefined;
  #started = false;
  #failure: Outcome | undefined;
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
        (chunk) => this.#onOutput(stream, chunk),
        (words) => this.#onMessage(stream, words),
      );
    const readers = { stdout: reader("stdout"), stderr: reader("stderr") };
    this.process = instance.spawn(
      rank,
      { ...command, argv: attendantArgv(settings), noInput: false },
      {
        onStart: ({ cwdMissing }) => {
          this.#started = true;
          this.moved = cwdMissing;
          this.run(preamble(settings));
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

  /** Resolves once orders can be given, or never will be. */
  async ready(): Promise<void> {
    while (!this.#started && !this.outcome) await this.#change.changed();
  }

  order(words: string): void {
    if (this.#started && !this.outcome) void this.process.write(Buffer.from(`${words}\n`));
  }

  run(code: string): void {
    this.order(`run ${printfFormat(code)}`);
  }

  /** Waits for a message that starts with one of these words. Undefined if the attendant has ended first. */
  async take(...words: string[]): Promise<string[] | undefined> {
    for (;;) {
      const at = this.#messages.findIndex(([word = ""]) => words.includes(word));
      if (at >= 0) return this.#messages.splice(at, 1)[0];
      if (this.outcome) return undefined;
      await this.#change.changed();
    }
  }

  /** Undefined if the host is lost. */
  async check(text: string): Promise<Verdict | undefined> {
    this.order(`check ${printfFormat(text)}`);
    const message = await this.take("checked");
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
    this.order("close");
    if (!(await atMost(CLOSING_MS, this.process.outcome))) this.process.abandon();
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    if (this.#output) this.#output(stream, chunk);
    else this.#keep(stream, chunk);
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
