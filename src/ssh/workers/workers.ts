import { causeOf } from "../../base/errors.js";
import { PieceCache } from "../../base/piece-cache.js";
import type { Reporter } from "../../process/seam.js";
import type { Connection } from "../connection.js";
import { onThisThread } from "../in-process/client.js";
import type { StartLogin } from "../in-process/login.js";
import { WorkerThread } from "./thread.js";

/** The threads that hold connections. */
export class Workers {
  readonly #pieces = new PieceCache();
  readonly #threads = new Set<WorkerThread>();
  #starting: Promise<unknown> = Promise.resolve();
  #startsMore = true;

  /** Sees to it that there are `count` threads. A login gets the least busy, or this thread if none could be started. */
  async provide(count: number, reporter: Reporter): Promise<StartLogin<Connection>> {
    const starts = [];
    while (this.#startsMore && this.#living().length < count) starts.push(this.#start(reporter));
    if (starts.length > 0) this.#starting = Promise.all([this.#starting, ...starts]);
    await this.#starting;
    return (settings, listener) => {
      const [idlest] = this.#living()
        .slice(0, count)
        .sort((a, b) => a.load - b.load);
      return idlest ? idlest.logIn(settings, listener) : onThisThread(settings, listener);
    };
  }

  close(): void {
    this.#startsMore = false;
    for (const thread of this.#living()) thread.stop();
    this.#threads.clear();
  }

  #living(): WorkerThread[] {
    for (const thread of this.#threads) if (thread.failure !== undefined) this.#threads.delete(thread);
    return [...this.#threads];
  }

  async #start({ warn, note }: Reporter): Promise<void> {
    try {
      const thread = new WorkerThread(this.#pieces);
      note(`starting worker thread ${this.#threads.add(thread).size}`);
      if (!(await thread.started)) throw new Error(thread.failure);
    } catch (error) {
      if (this.#startsMore)
        warn(`going on with fewer threads, as one could not be started: ${causeOf(error)}`);
      this.#startsMore = false;
    }
  }
}
