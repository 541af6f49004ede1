import { deferred, unlessAborted } from "../../base/async.js";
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
  /** Undefined if it did not get as far as that, and `ended` then says why. */
  readonly life: Promise<Life | undefined>;
  readonly ended: Promise<Outcome>;
  readonly #process: Process;

  constructor({ plan, rank }: Turn) {
    const life = deferred<Life | undefined>();
    let said = "";
    this.#process = plan.login.spawn(rank, errand(["/bin/sh", "-c", SENTINEL], plan.command), {
      onStart: () => undefined,
      onOutput: (stream, chunk) => {
        said += stream === "stdout" ? chunk : "";
        const [boot = "", start = ""] = said.slice(0, -1).split(" ");
        if (said.endsWith("\n")) life.resolve({ boot, start, stopping: boot === "stopping" });
      },
    });
    this.ended = this.#process.outcome;
    void this.ended.then(() => life.resolve(undefined));
    this.life = life.promise;
  }

  /** As `life`, but it gives up on the host when `signal` fires. */
  async lifeUnless(signal: AbortSignal): Promise<Life | undefined> {
    return unlessAborted(this.life, signal).catch(() => void this.dismiss());
  }

  dismiss(): void {
    this.#process.abandon();
  }
}
