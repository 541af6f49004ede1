import type { FluxInstance } from "../flux/instance.js";
import type { Instance } from "../process/seam.js";
import { ranksOfJob } from "../site/allocation.js";
import { findFluxJob } from "./flux.js";

export interface Job {
  /** In the job's own order. */
  readonly ranks: readonly number[];
  /** Set for a Flux job, whose commands go through its shell. */
  readonly instance?: FluxInstance;
}

/** A job is Flux's on a real Flux instance, and otherwise the scheduler's. */
export async function findJob(
  id: string,
  instance: Instance,
  broker: FluxInstance | undefined,
): Promise<Job> {
  if (broker && !broker.description.ours) return findFluxJob(broker, id);
  return { ranks: await ranksOfJob(id, instance.inventory) };
}
