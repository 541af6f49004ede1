import { deferred, ignore, unlessAborted } from "../../base/async.js";
import { errand } from "../../process/errand.js";
import type { Outcome, Process } from "../../process/seam.js";
import type { Turn } from "../stage.js";
import SENTINEL from "./sentinel.sh";

/** What tells one life of a host from the next. Each is empty where the host does not say. */
export interface Life {
  readonly boot: string;
  /** Of systemd, or of the SSH server. */
  readonly start: string;
  /** The host is shutting down. */
  readonly stopping: boolean;
}

/** A process that does nothing on a host, and ends when the connection does. */
export class Sentinel {
  readonly ended: Promise<Outcome>;
  readonly #life: Promise<Life | undefined>;
  readonly #process: Process;

  constructor({ plan, rank }: Turn) {
    const life = deferred<Life | undefined>();
    let said = "";
    this.#process = plan.login.spawn(rank, errand(["/bin/sh", "-c", SENTINEL], plan.command), {
      onStart: ignore,
      onOutput: (stream, chunk) => {
        said += stream === "stdout" ? chunk : "";
        const [boot = "", start = ""] = said.slice(0, -1).split(" ");
        if (said.endsWith("\n")) life.resolve({ boot, start, stopping: boot === "stopping" });
      },
    });
    this.ended = this.#process.outcome;
    void this.ended.then(() => life.resolve(undefined));
    this.#life = life.promise;
  }

  /** What the host says of itself. Undefined if `signal` fires first, or if the process ends, and `ended` says why. */
  async lifeUnless(signal: AbortSignal): Promise<Life | undefined> {
    return unlessAborted(this.#life, signal).catch(() => void this.dismiss());
  }

  dismiss(): void {
    this.#process.abandon();
  }
}
