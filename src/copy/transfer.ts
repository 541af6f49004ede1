// One rank's copy, as a process of the seam. So `Run` gives copies their turns, signals and reports.
import { atMost, deferred, ignore } from "../base/async.js";
import { causeOf } from "../base/errors.js";
import type { Command, Delivery, Instance, Outcome, Process, ProcessListener } from "../process/seam.js";
import { endsProcesses, GRACE_MS, signalName } from "../process/signals.js";
import { Agent, AgentGone, badAnswer } from "./agent.js";

/** What a rank's copy has come to so far. */
export interface Score {
  /** Files, links and directories that were made or changed, or in a dry run would be. */
  changes: number;
  /** Of files' contents. */
  bytes: number;
  /** As far as it is known. */
  expectedBytes: number;
  /** The path that the agent is at work on, if that is known. */
  subject?: string | undefined;
}

/** One direction of copying. */
export interface Direction {
  /** Talks to the agent up to, and without, the order `end`. */
  talk(agent: Agent, kind: "python" | "sh"): Promise<void>;
  /** The agent has ended well. */
  commit?(): void;
  /** Always comes last. */
  tidy?(): void;
}

/** An ending is first given the time for the agent to remove its temporary file. */
const TIDY_MS = 5 * GRACE_MS;

export class Transfer implements Process {
  readonly outcome: Promise<Outcome>;
  readonly #agent: Agent;
  readonly #tidies: boolean;
  readonly #started = deferred();
  #signal: number | undefined;
  #talking = false;

  /** With `tidies`, the agent has something to remove before it goes. */
  constructor(
    instance: Instance,
    rank: number,
    command: Command,
    listener: ProcessListener,
    work: { direction: Direction; score: Score; tidies: boolean },
  ) {
    this.#tidies = work.tidies;
    this.#agent = new Agent(instance, rank, { ...command, noInput: false }, (started) => {
      this.#talking = true;
      this.#started.resolve();
      listener.onStart(started);
    });
    this.outcome = this.#run(work.direction, work.score).finally(() => work.direction.tidy?.());
  }

  // Its stdin and its output are the talk, in which `Run` has no part.
  readonly write = async (): Promise<void> => undefined;
  readonly endInput = ignore;
  readonly pause = ignore;
  readonly resume = ignore;

  cancel(): void {
    this.#agent.process.cancel();
  }

  /** No signal is sent, since one could end the agent with its temporary file still there. */
  async kill(signal: number): Promise<Delivery> {
    this.cancel();
    if (!endsProcesses(signal)) return "delivered";
    this.#signal ??= signal;
    if (this.#talking) this.#agent.hangUp();
    return "delivered";
  }

  abandon(): void {
    this.#agent.process.abandon();
  }

  async #run(direction: Direction, score: Score): Promise<Outcome> {
    const agent = this.#agent;
    await Promise.race([this.#started.promise, agent.process.outcome]);
    if (!this.#talking) return reword(await agent.process.outcome);
    let failure: unknown;
    try {
      if (this.#signal) throw new AgentGone();
      const kind = await agent.answer();
      if (kind === "gone") throw new AgentGone();
      if (kind !== "python" && kind !== "sh") throw badAnswer("no greeting");
      await direction.talk(agent, kind);
      score.subject = undefined;
      await (agent.send("end\n") ?? agent.flush());
      if ((await agent.answer()) !== "ended") throw badAnswer("more than was asked for");
    } catch (error) {
      failure = error;
    }
    agent.hangUp();
    if (failure)
      await atMost(
        this.#tidies || (failure instanceof AgentGone && !this.#signal) ? TIDY_MS : 0,
        agent.process.outcome,
      );
    if (failure) this.abandon();
    const outcome = await agent.process.outcome;
    if (failure && this.#signal) return { kind: "signalled", signal: this.#signal };
    if (failure && !(failure instanceof AgentGone)) return failed(score.subject, causeOf(failure));
    if (outcome.kind === "signalled")
      return failed(score.subject, `the copy was ended on the host by ${signalName(outcome.signal)}`);
    if (outcome.kind !== "exited") return reword(outcome);
    if (failure || outcome.code !== 0)
      return failed(score.subject, agent.complaint || `the copy ended with status ${outcome.code}`);
    try {
      direction.commit?.();
      return outcome;
    } catch (error) {
      return failed(undefined, causeOf(error));
    }
  }
}

function failed(subject: string | undefined, cause: string): Outcome {
  return { kind: "failed", code: "EIO", message: subject ? `${subject}: ${cause}` : cause };
}

function reword(outcome: Outcome): Outcome {
  return outcome.kind === "lost"
    ? { ...outcome, message: `${outcome.cause}; each file is either as it was, or whole` }
    : outcome;
}
