import type { Run } from "../exec/run.js";
import { parseSignal } from "../process/signals.js";

/** The library's hold on a run that may not exist yet. What is asked before then is done as soon as it does. */
export class RunControl {
  readonly #early: ((run: Run) => void)[] = [];
  #run: Run | undefined;

  attach(run: Run): void {
    this.#run = run;
    for (const action of this.#early.splice(0)) action(run);
  }

  /** Throws at once for a signal that does not exist. */
  kill(name: string | number = "SIGTERM"): void {
    const signal = parseSignal(name);
    this.#apply((run) => run.signal(signal));
  }

  terminate(): void {
    this.#apply((run) => run.terminate());
  }

  fail(error: unknown): void {
    this.#apply((run) => run.fail(error));
  }

  #apply(action: (run: Run) => void): void {
    if (this.#run) action(this.#run);
    else this.#early.push(action);
  }
}
