import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { broker, fx, lines, requires, SSH, until } from "../support/harness.ts";
import { startSlurm } from "../support/slurm.ts";

const available = requires("root", "slurmctld", "slurmd", "munged", "squeue");
let cluster = null;
beforeAll(async () => {
  if (available) cluster = await startSlurm();
});
afterEach(() => cluster?.slurm("scancel", "--user=root"));
afterAll(() => cluster?.stop());

async function submit(running, ...args) {
  const id = await cluster.slurm("sbatch", "--parsable", "-o", "/dev/null", ...args, "--wrap", "sleep 600");
  await until(async () => lines(await cluster.slurm("squeue", "-ht", "R", "-j", id)).length === running);
  return id;
}

const on = (args, env) =>
  fx([...SSH, "-ql", ...args, "printenv", "FLUX_EXEC_HOST"], { env: { ...cluster.env, ...env } });
const where = async (args, env) => lines((await on(args, env)).stdout).join(", ");
const fails = (code, text) => ({ code, stdout: "", stderr: expect.stringContaining(text) });
const ALL = ["-w", "node[0-3]"];

test("a job's nodes, counted within the job and labelled by rank", async () => {
  const id = await submit(1, "-N2", "-w", "node[2-3]");
  expect(await where([...ALL, "-j", id], { SQUEUE_USERS: "nobody" })).toBe("2: node2, 3: node3");
  expect(await where([...ALL, "-j", id, "-x0,5"])).toBe("3: node3");
  expect(await where(["-w", "node3.example,node2.example", "-j", id, "-r0"])).toBe("1: node2.example");
  expect(await where(["-j", id])).toBe("0: node2, 1: node3");
  expect(await where(["-j", id, "-r1"], (await broker([...SSH, ...ALL])).env)).toBe("3: node3");
  expect(await on([...ALL, "-j", id, "-r2"])).toEqual(fails(68, "invalid --ranks"));
  expect(await on(["-w", "node[0-2]", "-j", id])).toEqual(
    fails(68, "runs on node3, which the host list does not have"),
  );
});

test("an array is named by its task", async () => {
  const id = await submit(2, "--array=1-2");
  const node = await cluster.slurm("squeue", "-hj", `${id}_2`, "-o", "%N");
  expect(await where([...ALL, "-j", `${id}_2`])).toBe(`${node.at(-1)}: ${node}`);
  expect(await on([...ALL, "-j", id])).toEqual(fails(1, "is an array"));
  expect(await on([...ALL, "-j", `${id}_7`])).toEqual(fails(1, "not found"));
});

test("a heterogeneous job, whole or by component", async () => {
  const id = await submit(2, "-w", "node3", ":", "-w", "node1");
  expect([
    await where([...ALL, "-j", id]),
    await where([...ALL, "-j", id, "-r0"]),
    await where([...ALL, "-j", `${id}+1`]),
  ]).toEqual(["1: node1, 3: node3", "3: node3", "1: node1"]);
});

test("pending, unknown and malformed ids", async () => {
  const id = await submit(0, "--hold");
  expect(await on([...ALL, "-j", id])).toEqual(fails(1, `job ${id} is not currently running`));
  expect(await on([...ALL, "-j", "99999"])).toEqual(fails(1, "job 99999 not found"));
  expect(await on([...ALL, "-j", "1,2"])).toEqual(fails(1, "error parsing jobid"));
});
