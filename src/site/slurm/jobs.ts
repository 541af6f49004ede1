import { CodedError, invalid } from "../../base/errors.js";
import { findProgram } from "../../base/path.js";
import { ProgramFailed } from "../../base/program.js";
import { badJobId, jobNotFound, jobNotRunning } from "../../flux/jobid.js";
import { expandHostlist } from "../../hosts/expand.js";
import { askSlurm, linesOf } from "./ask.js";

const LIMIT_MS = 60_000;

/** Slurm cuts a larger id down to 32 bits, and would answer about another job. */
const LARGEST_ID = 0xfffffff0;

type Row = [name: string, state: string, nodes: string, ownId: string];

/** A running job's nodes, in Slurm's order. `id` may be `12`, an array task `12_3`, or a component `12+1`. */
export async function slurmJobNodes(id: string): Promise<string[]> {
  if (!/^[1-9]\d{0,9}([_+]\d{1,9})?$/.test(id))
    throw badJobId(id, "; a Slurm id looks like 12, 12_3 or 12+1");
  if (Number.parseInt(id, 10) > LARGEST_ID) throw jobNotFound(id);
  const rows = chooseRows(id, await squeue(id));
  if (rows.length === 0) throw jobNotFound(id);
  const running = rows.filter(([, state]) => state === "RUNNING");
  if (running.length === 0) throw jobNotRunning(id, rows[0]?.[1].toLowerCase());
  if (rows.length > 1 && rows.some(([name]) => name.includes("_"))) {
    throw invalid(`job ${id} is an array; name one of its tasks, such as ${running[0]?.[0]}`);
  }
  running.sort(([a], [b]) => Number(a.split("+")[1] ?? 0) - Number(b.split("+")[1] ?? 0));
  return [...new Set(running.flatMap(([, , nodes]) => expandHostlist(nodes, "site")))];
}

/** One of squeue's fields, for each. */
export async function ofRunningJobs(format: string): Promise<string[]> {
  return linesOf(await askSlurm("squeue", ["--noheader", "--all", "--states=running", `--format=${format}`]));
}

function chooseRows(id: string, rows: Row[]): Row[] {
  // Asked for one component, some versions list them all.
  if (id.includes("+")) return rows.filter(([name]) => name === id);
  // An array's last task has the id of the whole array. Inside that task, the id means the task.
  const { SLURM_JOB_ID, SLURM_ARRAY_TASK_ID } = process.env;
  return id === SLURM_JOB_ID && SLURM_ARRAY_TASK_ID ? rows.filter(([, , , ownId]) => ownId === id) : rows;
}

async function squeue(id: string): Promise<Row[]> {
  if (!findProgram("squeue"))
    throw new CodedError(
      "ENOENT",
      `job ${id} not found: --jobid needs a Flux instance, or Slurm's squeue on PATH`,
    );
  const args = ["--noheader", "--all", "--states=all", `--jobs=${id}`, "--format=%i|%T|%N|%A"];
  try {
    const lines = linesOf(await askSlurm("squeue", args, LIMIT_MS));
    return lines.filter((line) => line.includes("|")).map((line) => line.split("|") as Row);
  } catch (error) {
    if (error instanceof ProgramFailed && /Invalid job id/i.test(error.stderr)) return [];
    throw error;
  }
}
