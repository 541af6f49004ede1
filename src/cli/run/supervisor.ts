import type { Input } from "../../exec/broadcast.js";
import type { Plan } from "../../exec/plan.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import type { Presenter } from "../../output/presenter.js";
import type { Logger } from "../logger.js";
import { type Combined, combine } from "./presenters.js";
import { watchSignals } from "./signals.js";

/** What differs between a command, a copy and a line of the prompt. */
export interface Supervision {
  readonly input?: Input | undefined;
  readonly presenters: readonly Presenter[];
  /** The run gets a signal only if this passes it on. */
  onSignal(signal: number, run: Run): void;
  /** Ctrl-C came twice within a second. */
  onForce(run: Run): void;
  /** What to say of hosts that have not ended a while after Ctrl-C. */
  stillRunning?(hosts: string): string;
  /** Our own output cannot be written. By default that fails the run. */
  readonly onOutputError?: ((error: Error) => void) | undefined;
}

/** Starts a run, and joins it to our signals, the screen and its presenters. */
export class Supervisor {
  readonly run: Run;
  /** The ranks that have no report yet. */
  readonly unfinished: IdSet;
  /** Gives the signals their earlier effect again. */
  readonly stopWatching: () => void;
  readonly #presenter: Combined;

  constructor(plan: Plan, logger: Logger, how: Supervision) {
    const { input, presenters, stillRunning = commandStillRuns, onOutputError } = how;
    this.unfinished = IdSet.from(plan.ranks);
    this.#presenter = combine(
      [{ onEnd: ({ rank }) => void this.unfinished.delete(rank) }, ...presenters],
      logger,
    );
    this.stopWatching = watchSignals(logger, {
      onSignal: (signal) => how.onSignal(signal, this.run),
      onForce: () => how.onForce(this.run),
      onSurvival: () => {
        const hosts = plan.instance.inventory.foldSorted(this.unfinished);
        // Only a person needs to be told.
        if (hosts && logger.screen.isTerminal("stderr")) logger.error(stillRunning(hosts));
      },
    });
    this.run = new Run(plan, input, this.#presenter);
    logger.screen.onFailure = onOutputError ?? ((error) => this.run.fail(error));
  }

  /** Sees the run through to its summary, and returns its exit status. */
  async wait(): Promise<number> {
    try {
      return (await this.run.result).exitCode;
    } finally {
      this.stopWatching();
      await this.finish();
    }
  }

  /** A run that was cut short gives no reports for the ranks that never started. */
  reportUnstarted(): void {
    for (const report of this.run.neverStarted([...this.unfinished])) this.#presenter.onEnd(report);
  }

  /** Has the presenters print their last, for a caller that does not `wait`. */
  async finish(): Promise<void> {
    await this.#presenter.finish([...this.unfinished]);
  }
}

function commandStillRuns(hosts: string): string {
  return `sent SIGINT, but the command still runs on ${hosts}; press Ctrl-C twice within a second to kill it`;
}
