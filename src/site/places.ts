// Where hosts may be found when no option names them. Every run loads this, so it reads nothing.
import { existsSync } from "node:fs";
import { configPaths } from "../base/folders.js";

export function defaultHostsFile(): string | undefined {
  return configPaths("hosts").find((path) => existsSync(path));
}

/** Each variable that holds a job's hosts, the best first, with its scheduler and the variable of the job's id. */
const ALLOCATIONS = [
  ["SLURM_JOB_NODELIST", "Slurm", "SLURM_JOB_ID"],
  ["SLURM_NODELIST", "Slurm", "SLURM_JOBID"],
  ["PBS_NODEFILE", "PBS", "PBS_JOBID"],
  ["LSB_MCPU_HOSTS", "LSF", "LSB_JOBID"],
  ["LSB_DJOB_HOSTFILE", "LSF", "LSB_JOBID"],
  ["LSB_HOSTS", "LSF", "LSB_JOBID"],
  ["PE_HOSTFILE", "Grid Engine", "JOB_ID"],
  ["SLURM_JOB_ID", "Slurm", "SLURM_JOB_ID"],
  ["SLURM_JOBID", "Slurm", "SLURM_JOBID"],
] as const;

export interface Allocation {
  readonly variable: (typeof ALLOCATIONS)[number][0];
  readonly scheduler: (typeof ALLOCATIONS)[number][1];
  readonly value: string;
  readonly id: string | undefined;
}

/** The scheduler's job that we are running in, if any. */
export function findAllocation(): Allocation | undefined {
  for (const [variable, scheduler, idVariable] of ALLOCATIONS) {
    const value = process.env[variable];
    if (value) return { variable, scheduler, value, id: process.env[idVariable] };
  }
  return undefined;
}
