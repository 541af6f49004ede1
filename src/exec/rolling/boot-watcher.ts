import { deferred, ignore, unlessAborted } from "../../base/async.js";
import { internalCommand } from "../../process/internal.js";
import type { Outcome, Process } from "../../process/seam.js";
import type { Turn } from "../plan.js";
import WATCH from "./boot-watcher.sh";

/** What tells one boot of a host from the next. Each is empty where the host does not say. */
export interface Boot {
  readonly id: string;
  /** Of systemd, or of the SSH server. */
  readonly start: string;
  /** The host is shutting down. */
  readonly stopping: boolean;
}

/** A process that does nothing on a host, and ends when the connection does. */
export class BootWatcher {
  readonly ended: Promise<Outcome>;
  readonly #boot: Promise<Boot | undefined>;
  readonly #process: Process;

  constructor({ plan, rank }: Turn) {
    const boot = deferred<Boot | undefined>();
    let said = "";
    this.#process = plan.login.spawn(rank, internalCommand(["/bin/sh", "-c", WATCH], plan.command), {
      onStart: ignore,
      onOutput: (stream, chunk) => {
        said += stream === "stdout" ? chunk : "";
        const [id = "", start = ""] = said.slice(0, -1).split(" ");
        if (said.endsWith("\n")) boot.resolve({ id, start, stopping: id === "stopping" });
      },
    });
    this.ended = this.#process.outcome;
    void this.ended.then(() => boot.resolve(undefined));
    this.#boot = boot.promise;
  }

  /** What the host says of itself. Undefined if `signal` fires first, or if the process ends, and `ended` says why. */
  async bootUnless(signal: AbortSignal): Promise<Boot | undefined> {
    return unlessAborted(this.#boot, signal).catch(() => void this.dismiss());
  }

  dismiss(): void {
    this.#process.abandon();
  }
}
