// One rank's copy, as a process of the seam. So `Run` gives copies their turns, signals, time limits and reports.
import type { LimitFunction } from "p-limit";
import { atMost, deferred, ignore } from "../base/async.js";
import { causeOf } from "../base/errors.js";
import type { Command, Delivery, Instance, Outcome, Process, ProcessListener } from "../process/seam.js";
import { endsProcesses, GRACE_MS, signalName } from "../process/signals.js";
import { Agent, AgentGone } from "./agent/agent.js";
import { type Greeting, parseGreeting } from "./agent/protocol.js";
import type { ChangeLog, CopyChange } from "./changes.js";
import type { Rules } from "./options.js";

/** What a rank's copy has come to so far. */
export interface CopyStats {
  /** Files, links and directories that were made or changed, or in a dry run would be. */
  changes: number;
  /** Of files' contents. */
  bytes: number;
  /** As far as it is known. */
  expectedBytes: number;
  /** The path that is being worked on, if that is known. */
  subject?: string | undefined;
  /** The changes one by one, if anyone wants them. */
  described: CopyChange[];
}

/** One direction of copying. */
export interface Direction {
  talk(agent: Agent, host: Greeting): Promise<void>;
  /** The agent has ended well. */
  commit?(): Promise<void>;
  /** Always comes last. */
  tidy?(): void;
}

export interface DirectionOptions {
  readonly rules: Rules;
  readonly diff: boolean;
  /** Set if anyone wants the changes one by one. */
  readonly log: ChangeLog | undefined;
  warn(message: string): void;
  /** Counts bytes of contents as they travel. */
  onBytes(count: number): void;
}

interface Work {
  /** Called only once the host has answered, so that a host that waits or has ended takes no memory. */
  direction(): Direction;
  readonly stats: CopyStats;
  readonly places: LimitFunction;
  /** The agent writes, and so has something to remove before it goes. */
  readonly writes: boolean;
}

/** An ending is first given the time for the agent to remove its temporary files. */
const TIDY_MS = 5 * GRACE_MS;

export class Transfer implements Process {
  readonly outcome: Promise<Outcome>;
  readonly #agent: Agent;
  readonly #started = deferred();
  readonly #interrupted = deferred();
  #signal: number | undefined;
  #stage: "starting" | "talking" | "over" = "starting";

  constructor(instance: Instance, rank: number, command: Command, listener: ProcessListener, work: Work) {
    const onStart: ProcessListener["onStart"] = (started) => {
      this.#stage = "talking";
      this.#started.resolve();
      listener.onStart(started);
    };
    this.#agent = new Agent(instance, rank, command, { ...listener, onStart }, work.places);
    this.outcome = this.#run(work).finally(() => this.#agent.leaveTurn());
  }

  // Its stdin and its output are the talk, in which `Run` has no part.
  readonly write = async (): Promise<void> => undefined;
  readonly endInput = ignore;
  readonly pause = ignore;
  readonly resume = ignore;

  cancel(): void {
    this.#agent.process.cancel();
  }

  /** No signal is sent, since one could end the agent with its temporary files still there. */
  async kill(signal: number): Promise<Delivery> {
    this.cancel();
    if (this.#stage === "over") return "gone";
    if (!endsProcesses(signal)) return "delivered";
    this.#signal ??= signal;
    this.#interrupted.resolve();
    if (this.#stage === "talking") this.#agent.hangUp();
    return "delivered";
  }

  abandon(): void {
    this.#agent.process.abandon();
  }

  async #run(work: Work): Promise<Outcome> {
    const agent = this.#agent;
    await Promise.race([this.#started.promise, agent.process.outcome]);
    if (this.#stage === "starting") return reword(await agent.process.outcome);
    let direction: Direction | undefined;
    let failure: unknown;
    try {
      if (this.#signal) throw new AgentGone();
      const host = parseGreeting(await agent.answer());
      direction = work.direction();
      // The talk may be waiting for something here, such as the sum of a large file.
      await Promise.race([direction.talk(agent, host), this.#interrupted.promise]);
      work.stats.subject = undefined;
    } catch (error) {
      failure = error;
    }
    try {
      const outcome = await this.#end(work, failure);
      if (outcome.kind === "exited") await direction?.commit?.();
      return outcome;
    } catch (error) {
      return failed(undefined, causeOf(error));
    } finally {
      direction?.tidy?.();
    }
  }

  /** The outcome is `exited` only if all went well. */
  async #end({ stats, writes }: Work, failure: unknown): Promise<Outcome> {
    const [agent, signal] = [this.#agent, this.#signal];
    this.#stage = "over";
    agent.hangUp();
    if (failure || signal) {
      await atMost(writes || (failure instanceof AgentGone && !signal) ? TIDY_MS : 0, agent.process.outcome);
      this.abandon();
    }
    const outcome = await agent.process.outcome;
    if (signal) return { kind: "signalled", signal };
    if (failure && !(failure instanceof AgentGone)) return failed(stats.subject, causeOf(failure));
    if (outcome.kind === "signalled")
      return failed(stats.subject, `the copy was ended on the host by ${signalName(outcome.signal)}`);
    if (outcome.kind !== "exited") return reword(outcome);
    if (failure || outcome.code !== 0)
      return failed(stats.subject, agent.complaint || `the copy ended with status ${outcome.code}`);
    return outcome;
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
