import type { LimitFunction } from "p-limit";
import { Condition } from "../../base/async.js";
import { printable } from "../../base/text.js";
import type { Command, Instance, Process, ProcessListener } from "../../process/seam.js";
import { badAnswer } from "./protocol.js";
import { Turn } from "./turn.js";

/** An answer has at most a name and a link's target in it. */
const LONGEST_ANSWER = 16 * 1024;
const BUFFERED_BYTES = 256 * 1024;

/** Through a broker, pausing one host pauses all. So one that waits for its turn may finish its listing meanwhile. */
const BUFFERED_WHILE_WAITING = 64 * 1024 * 1024;

/** Writes are gathered up to this, and it is also the most of a file that is read at once. */
export const PIECE_BYTES = 256 * 1024;

/** The agent has failed or exited, or its host is lost. Its outcome says which. */
export class AgentGone extends Error {
  /** Of the entry at whose step it failed. */
  readonly number: number | undefined;

  constructor(number?: number) {
    super();
    this.number = number;
  }
}

/** The launcher's end of the talk with one host's agent. It takes a turn among `places` when the talk grows large. */
export class Agent {
  readonly process: Process;
  readonly #turn: Turn;
  readonly #change = new Condition();
  readonly #chunks: Buffer[] = [];
  /** How much of the first chunk has been read. */
  #offset = 0;
  #partial = "";
  #buffered = 0;
  #room = BUFFERED_BYTES;
  #paused = false;
  #gathered: (Buffer | string)[] = [];
  #gatheredBytes = 0;
  /** In this exchange. */
  #sentBytes = 0;
  #complaints = "";
  /** The agent has ended, or we have hung up. */
  #isOver = false;
  #keepsTurn = false;

  constructor(
    instance: Instance,
    rank: number,
    command: Command,
    listener: Omit<ProcessListener, "onOutput">,
    places: LimitFunction,
  ) {
    this.#turn = new Turn(places, (over) => listener.onQueued?.(over));
    this.process = instance.spawn(rank, command, {
      onStart: listener.onStart,
      onOutput: (stream, chunk) => {
        if (stream === "stderr") this.#complaints = (this.#complaints + chunk).slice(-4096);
        else if (!this.#isOver) this.#onAnswers(chunk);
      },
    });
    void this.process.outcome.then(() => {
      this.#isOver = true;
      // The rest of the work is our own, so it cannot stall.
      this.#turn.stopTimer();
      this.#change.notify();
    });
  }

  /** The cause in the agent's last words, without the name of the tool or of our temporary file. */
  get complaint(): string {
    const [cause = "", tool] = this.#complaints.trim().split("\n").at(-1)?.split(": ").reverse() ?? [];
    return printable(
      tool && /^(command )?not found$/.test(cause) ? `the host lacks the program ${tool}` : cause,
    );
  }

  /**
   * Has `speak` send orders while `listen` reads the answers, or each side could wait for the other. `listen` must
   * read up to `flushed`. After the `last` exchange the agent exits.
   */
  async exchange(speak: () => Promise<void>, listen: () => Promise<void>, last = false): Promise<void> {
    const speakAll = async (): Promise<void> => {
      try {
        await speak();
        await (this.send("flush\n") ?? this.flush());
        if (last) this.process.endInput();
      } catch (error) {
        // If the agent has gone, its last answers say at which step.
        if (!(error instanceof AgentGone)) throw error;
      } finally {
        this.#sentBytes = 0;
        if (!this.#keepsTurn) this.#turn.leave();
      }
    };
    await Promise.all([speakAll(), listen()]);
  }

  /** An exchange of questions. `listen` reads their answers, and the agent must have no more. */
  ask(questions: Iterable<Buffer | string>, listen: () => Promise<void>): Promise<void> {
    const speak = async (): Promise<void> => {
      for (const question of questions) {
        const busy = this.send(question);
        if (busy) await busy;
      }
    };
    return this.exchange(speak, async () => {
      await listen();
      if ((await this.answer()) !== "flushed") throw badAnswer("more than was asked for");
    });
  }

  /** Returns a promise if the caller should wait before it sends more. */
  send(...parts: (Buffer | string)[]): Promise<void> | undefined {
    for (const part of parts) {
      this.#gathered.push(part);
      this.#gatheredBytes += part.length;
    }
    return this.#gatheredBytes >= PIECE_BYTES ? this.flush() : undefined;
  }

  async flush(): Promise<void> {
    const [parts, length] = [this.#gathered, this.#gatheredBytes];
    [this.#gathered, this.#gatheredBytes] = [[], 0];
    this.#sentBytes += length;
    if (this.#sentBytes > PIECE_BYTES) await this.#turn.take();
    if (this.#isOver) throw new AgentGone();
    for (const bytes of joinSmall(parts)) await this.process.write(bytes);
  }

  /** Waits for a turn, and keeps it for as long as the host goes on answering. */
  async takeTurn(): Promise<void> {
    this.#keepsTurn = true;
    this.#room = BUFFERED_WHILE_WAITING;
    this.#resume();
    await this.#turn.take();
    this.#room = BUFFERED_BYTES;
    if (this.#isOver) this.#turn.leave();
  }

  /** The next answer, as bytes in a Latin-1 string, if it has arrived. In a long loop, this saves a promise. */
  poll(): string | undefined {
    for (let chunk = this.#chunks[0]; chunk; chunk = this.#chunks[0]) {
      const end = chunk.indexOf(0, this.#offset);
      if (this.#partial.length + (end < 0 ? chunk.length : end) - this.#offset > LONGEST_ANSWER)
        throw badAnswer("an answer that is too long");
      const text = this.#partial + chunk.toString("latin1", this.#offset, end < 0 ? chunk.length : end);
      this.#consume(chunk, end < 0 ? chunk.length : end + 1);
      this.#partial = end < 0 ? text : "";
      if (end >= 0) return checked(text);
    }
    return undefined;
  }

  /** At least one answer, and at most `count`. For many short ones this is quicker than taking each by itself. */
  async answers(count: number): Promise<string[]> {
    const first = await this.answer();
    const chunk = this.#chunks[0];
    const answers =
      chunk
        ?.toString("latin1", this.#offset)
        .split("\0")
        .slice(0, -1)
        .slice(0, count - 1) ?? [];
    const length = answers.reduce((sum, answer) => sum + checked(answer).length + 1, 0);
    if (chunk) this.#consume(chunk, this.#offset + length);
    return [first, ...answers];
  }

  async answer(): Promise<string> {
    for (;;) {
      const text = this.poll();
      if (text !== undefined) return text;
      await this.#nextChunk();
    }
  }

  async receive(length: number, take: (bytes: Buffer) => void): Promise<void> {
    for (let missing = length; missing > 0; ) {
      const chunk = this.#chunks[0] ?? (await this.#nextChunk());
      const bytes = chunk.subarray(this.#offset, this.#offset + missing);
      this.#consume(chunk, this.#offset + bytes.length);
      missing -= bytes.length;
      take(bytes);
    }
  }

  /** Ends the talk, if need be in the middle. The agent sees the end of its orders, and removes its temporary files. */
  hangUp(): void {
    this.#isOver = true;
    this.#chunks.length = 0;
    this.process.resume();
    this.process.endInput();
    this.#change.notify();
  }

  /** What the host has sent is no longer in memory, so another may have its turn. */
  leaveTurn(): void {
    this.#turn.leave();
  }

  #onAnswers(chunk: Buffer): void {
    this.#turn.noteProgress();
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered > this.#room && !this.#paused) {
      this.#paused = true;
      this.process.pause();
    }
    this.#change.notify();
  }

  async #nextChunk(): Promise<Buffer> {
    while (this.#chunks.length === 0) {
      if (this.#isOver) throw new AgentGone();
      await this.#change.changed();
    }
    return this.#chunks[0] as Buffer;
  }

  #consume(chunk: Buffer, end: number): void {
    this.#offset = end;
    if (end < chunk.length) return;
    this.#offset = 0;
    this.#chunks.shift();
    this.#buffered -= chunk.length;
    if (this.#buffered === 0) this.#resume();
  }

  #resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.process.resume();
  }
}

/** A whole piece of a file stays as it is, which saves a copy for each host. */
function* joinSmall(parts: readonly (Buffer | string)[]): Generator<Buffer> {
  for (let from = 0; from < parts.length; ) {
    const next = parts.findIndex(
      (part, at) => at >= from && typeof part !== "string" && part.length >= PIECE_BYTES,
    );
    const small = parts.slice(from, next < 0 ? undefined : next);
    const bytes = Buffer.allocUnsafe(small.reduce((sum, { length }) => sum + length, 0));
    let at = 0;
    for (const part of small)
      at += typeof part === "string" ? bytes.write(part, at, "latin1") : part.copy(bytes, at);
    if (at > 0) yield bytes;
    if (next < 0) return;
    yield parts[next] as Buffer;
    from = next + 1;
  }
}

function checked(answer: string): string {
  if (answer === "gone" || (answer.startsWith("failed ") && /^failed \d*$/.test(answer)))
    throw new AgentGone(answer.length > 7 ? Number(answer.slice(7)) : undefined);
  return answer;
}
