import type { FluxInstance } from "../flux/instance.js";
import type { Instance } from "../process/seam.js";
import { findFluxJob } from "./flux.js";
import { ranksOfNodes, slurmNodes } from "./slurm.js";

export interface Job {
  /** In the job's own order. */
  readonly ranks: readonly number[];
  /** Set for a Flux job, whose commands go through its shell. */
  readonly instance?: FluxInstance;
}

/** A job is Flux's on a real Flux instance, and otherwise Slurm's. */
export async function findJob(
  id: string,
  instance: Instance,
  broker: FluxInstance | undefined,
): Promise<Job> {
  if (broker && !broker.description.ours) return findFluxJob(broker, id);
  return { ranks: ranksOfNodes(id, await slurmNodes(id.trim()), instance.inventory) };
}
