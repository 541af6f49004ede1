import { ignore } from "../base/async.js";
import { DescriptorBudget } from "../process/descriptors.js";
import { SharedJumps } from "./jumps.js";
import { SilentHosts } from "./limits/silent-hosts.js";
import type { Workers } from "./workers/workers.js";

/** What there is only one of in a process, however many runs it logs in for. */
export class Resources {
  readonly budget: DescriptorBudget;
  readonly jumps = new SharedJumps();
  readonly silent = new SilentHosts();
  /** Each closes the idle connections of one run, when descriptors are short. */
  readonly reclaimers = new Set<() => void>();
  #workers: Promise<Workers> | undefined;

  constructor(warn: (message: string) => void) {
    this.budget = new DescriptorBudget(warn);
  }

  workers(): Promise<Workers> {
    this.#workers ??= import("./workers/workers.js").then(({ Workers }) => new Workers());
    return this.#workers;
  }

  close(): void {
    this.#workers?.then((workers) => workers.close(), ignore);
  }
}
