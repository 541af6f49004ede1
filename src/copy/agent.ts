import { Condition } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { printable } from "../base/text.js";
import type { Command, Instance, Outcome, Process, Started } from "../process/seam.js";

/** An answer has at most a name or a link's target in it. */
const LONGEST_ANSWER = 16 * 1024;
const BUFFERED_BYTES = 256 * 1024;

/** Writes are gathered up to this, and it is also the most of a file that is read at once. */
export const PIECE_BYTES = 256 * 1024;

/** The agent has exited, or its host is lost. Its outcome says which. */
export class AgentGone extends Error {}

/** A host has said what no agent of ours would. */
export function badAnswer(why: string): CodedError {
  return new CodedError("EPROTO", `the host sent ${why}`);
}

/** The launcher's end of the talk with one host's agent. */
export class Agent {
  readonly process: Process;
  readonly #change = new Condition();
  readonly #chunks: Buffer[] = [];
  #buffered = 0;
  #paused = false;
  #gathered: (Buffer | string)[] = [];
  #gatheredBytes = 0;
  #complaints = "";
  #outcome: Outcome | undefined;
  #listening = true;

  constructor(instance: Instance, rank: number, command: Command, onStart: (started: Started) => void) {
    this.process = instance.spawn(rank, command, {
      onStart,
      onOutput: (stream, chunk) => {
        if (stream === "stderr") this.#complaints = (this.#complaints + chunk).slice(-4096);
        else if (this.#listening) this.#onAnswers(chunk);
      },
    });
    void this.process.outcome.then((outcome) => {
      this.#outcome = outcome;
      this.#change.notify();
    });
  }

  /** The cause in the agent's last words, without the name of the tool or of our temporary file. */
  get complaint(): string {
    return printable(this.#complaints.trim().split("\n").at(-1)?.split(": ").at(-1) ?? "");
  }

  /** Returns a promise if the caller should wait before it sends more. */
  send(data: Buffer | string, more?: Buffer): Promise<void> | undefined {
    this.#gathered.push(data);
    if (more) this.#gathered.push(more);
    this.#gatheredBytes += data.length + (more?.length ?? 0);
    return this.#gatheredBytes >= PIECE_BYTES ? this.flush() : undefined;
  }

  async flush(): Promise<void> {
    const [parts, length] = [this.#gathered, this.#gatheredBytes];
    [this.#gathered, this.#gatheredBytes] = [[], 0];
    if (this.#outcome || !this.#listening) throw new AgentGone();
    if (length === 0) return;
    if (parts.length === 1 && typeof parts[0] !== "string") return this.process.write(parts[0] as Buffer);
    const bytes = Buffer.allocUnsafe(length);
    let at = 0;
    for (const part of parts)
      at += typeof part === "string" ? bytes.write(part, at, "latin1") : part.copy(bytes, at);
    await this.process.write(bytes);
  }

  /** The next answer, as bytes in a Latin-1 string. */
  async answer(): Promise<string> {
    let text = "";
    for (;;) {
      const chunk = this.#chunks[0] ?? (await this.#nextChunk());
      const end = chunk.indexOf(0);
      text += chunk.toString("latin1", 0, Math.min(end < 0 ? chunk.length : end, LONGEST_ANSWER + 1));
      if (text.length > LONGEST_ANSWER) throw badAnswer("an answer that is too long");
      this.#consume(end < 0 ? chunk.length : end + 1);
      if (end >= 0) return text;
    }
  }

  async receive(length: number, take: (bytes: Buffer) => void): Promise<void> {
    for (let missing = length; missing > 0; ) {
      const bytes = (this.#chunks[0] ?? (await this.#nextChunk())).subarray(0, missing);
      this.#consume(bytes.length);
      missing -= bytes.length;
      take(bytes);
    }
  }

  /** Ends the talk in the middle. The agent sees the end of its orders, and removes its temporary file. */
  hangUp(): void {
    this.#listening = false;
    this.#chunks.length = 0;
    this.process.resume();
    this.process.endInput();
    this.#change.notify();
  }

  #onAnswers(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered > BUFFERED_BYTES && !this.#paused) {
      this.#paused = true;
      this.process.pause();
    }
    this.#change.notify();
  }

  async #nextChunk(): Promise<Buffer> {
    while (this.#chunks.length === 0) {
      if (this.#outcome || !this.#listening) throw new AgentGone();
      await this.#change.changed();
    }
    return this.#chunks[0] as Buffer;
  }

  #consume(length: number): void {
    const chunk = this.#chunks[0];
    if (chunk && length < chunk.length) this.#chunks[0] = chunk.subarray(length);
    else this.#chunks.shift();
    this.#buffered -= length;
    if (this.#paused && this.#buffered === 0) {
      this.#paused = false;
      this.process.resume();
    }
  }
}
