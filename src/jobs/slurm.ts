import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { CodedError, causeOf, invalid } from "../base/errors.js";
import { printable } from "../base/text.js";
import { badJobId } from "../flux/jobid.js";
import { expandHostlist } from "../hosts/expand.js";
import { foldHostlist } from "../hosts/fold.js";
import { indexBy } from "../hosts/hostlist.js";
import type { Inventory } from "../hosts/inventory.js";
import { jobNotFound, jobNotRunning } from "./errors.js";

/** A running job's nodes, in Slurm's order. `id` may be `12`, an array task `12_3`, or a component `12+1`. */
export async function slurmNodes(id: string): Promise<string[]> {
  if (!/^[1-9]\d{0,9}([_+]\d{1,9})?$/.test(id))
    throw badJobId(id, "; a Slurm id looks like 12, 12_3 or 12+1");
  const all = (await squeue(id)).map((line) => line.split("|") as [string, string, string]);
  // Asked for one component, some versions list them all.
  const rows = id.includes("+") ? all.filter(([name]) => name === id) : all;
  if (rows.length === 0) throw jobNotFound(id);
  const running = rows.filter(([, state]) => state === "RUNNING");
  if (running.length === 0) throw jobNotRunning(id, rows[0]?.[1].toLowerCase());
  if (rows.length > 1 && rows.some(([name]) => name.includes("_"))) {
    throw invalid(`job ${id} is an array; name one of its tasks, such as ${running[0]?.[0]}`);
  }
  running.sort(([a], [b]) => Number(a.split("+")[1] ?? 0) - Number(b.split("+")[1] ?? 0));
  return [...new Set(running.flatMap(([, , nodes]) => expandHostlist(nodes)))];
}

async function squeue(id: string): Promise<string[]> {
  // These variables would filter or reshape the answer.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("SQUEUE_")));
  const args = ["--noheader", "--all", "--states=all", `--jobs=${id}`, "--format=%i|%T|%N"];
  try {
    const { stdout } = await promisify(execFile)("squeue", args, {
      env,
      maxBuffer: 2 ** 26,
      timeout: 60_000,
    });
    return stdout.split("\n").filter((line) => line.includes("|"));
  } catch (error) {
    const { code, stderr } = error as { code?: unknown; stderr?: string };
    if (/Invalid job id/i.test(stderr ?? "")) return [];
    if (code !== "ENOENT")
      throw new CodedError("EIO", `squeue failed: ${printable(stderr || causeOf(error))}`);
    throw new CodedError(
      "ENOENT",
      `job ${id} not found: --jobid needs a Flux instance, or Slurm's squeue on PATH`,
    );
  }
}

/** Finds each node's rank: by its name, or else by the one host that has it as its first label. */
export function ranksOfNodes(id: string, nodes: readonly string[], inventory: Inventory): number[] {
  const byShortName = indexBy(inventory.hosts, ({ name }) => [name.replace(/\..*/, "")]);
  const find = (node: string): number | undefined => {
    const near = byShortName.get(node) ?? [];
    const names = new Set(near.map((rank) => inventory.hosts[rank]?.name));
    return inventory.ranksOf(node)[0] ?? (names.size === 1 ? near[0] : undefined);
  };
  const missing = nodes.filter((node) => find(node) === undefined);
  if (missing.length > 0) {
    throw new CodedError(
      "EHOSTUNREACH",
      `job ${id} runs on ${foldHostlist(missing)}, which the host list does not have`,
    );
  }
  return nodes.map((node) => find(node) as number);
}
