// The hosts of a scheduler's job, each once and in the job's order.
import { ignore } from "../base/async.js";
import { CodedError, invalid } from "../base/errors.js";
import { quoted, words } from "../base/text.js";
import { checkHostCount, expandHostlist } from "../hosts/expand.js";
import { readHostsFile } from "../hosts/file.js";
import { foldHostlist } from "../hosts/fold.js";
import { checkHostName, type Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import { HostIndex } from "../hosts/match.js";
import { type Allocation, findAllocation } from "./places.js";
import { slurmJobNodes } from "./slurm/jobs.js";
import { describeNodes } from "./slurm/nodes.js";

export async function allocationHosts({ variable, value }: Allocation): Promise<readonly Host[]> {
  switch (variable) {
    case "SLURM_JOB_NODELIST":
    case "SLURM_NODELIST":
      return describeNodes(expandHostlist([value, ...otherComponents()].join(), "site"));
    case "SLURM_JOB_ID":
    case "SLURM_JOBID":
      return describeNodes(await slurmJobNodes(value));
    case "PBS_NODEFILE":
    case "LSB_DJOB_HOSTFILE":
    case "PE_HOSTFILE":
      return (await readHostsFile(value, ignore, { format: variable === "PE_HOSTFILE" ? "sge" : "mpi" }))
        .hosts;
    case "LSB_HOSTS":
      return hostsNamed(words(value));
    case "LSB_MCPU_HOSTS":
      if (!/^\s*(\S+\s+\d+(\s+|$))+$/.test(value))
        throw invalid(`${quoted(value)} is not hosts, each with a count`);
      return hostsNamed(words(value).filter((_, at) => at % 2 === 0));
  }
}

/** In a heterogeneous job, SLURM_JOB_NODELIST is only the first component. */
function otherComponents(): string[] {
  const lists: string[] = [];
  for (let at = 0; process.env[`SLURM_JOB_NODELIST_HET_GROUP_${at}`]; at++)
    lists.push(process.env[`SLURM_JOB_NODELIST_HET_GROUP_${at}`] as string);
  return lists;
}

function hostsNamed(names: readonly string[]): Host[] {
  const distinct = new Set(names);
  checkHostCount(distinct.size);
  return Array.from(distinct, (name) => ({ name: checkHostName(name) }));
}

/** Slurm can be asked about any job. Of the other schedulers, only the job that we are running in is known. */
export async function jobHosts(given: string): Promise<readonly Host[]> {
  const id = given.trim();
  const own = findAllocation();
  if (own && own.scheduler !== "Slurm" && own.id === id) return allocationHosts(own);
  return describeNodes(await slurmJobNodes(id));
}

export async function ranksOfJob(id: string, { hosts }: Inventory): Promise<number[]> {
  const nodes = await jobHosts(id);
  const index = new HostIndex(hosts);
  const ranks = nodes.map((node) => index.find(node)[0]);
  const missing = nodes.filter((_, at) => ranks[at] === undefined).map(({ name }) => name);
  if (missing.length > 0)
    throw new CodedError(
      "EHOSTUNREACH",
      `job ${id} runs on ${foldHostlist(missing)}, which the host list does not have`,
    );
  return [...new Set(ranks as number[])];
}
