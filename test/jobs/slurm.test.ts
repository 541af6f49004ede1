import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import {
  broker,
  file,
  fleet,
  fx,
  lines,
  read,
  refused,
  requires,
  run,
  SSH,
  targets,
  until,
} from "../support/harness.ts";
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
  // The last task has the id of the array itself.
  const inside = { SLURM_JOB_ID: id, SLURM_ARRAY_TASK_ID: "2" };
  expect(await where([...ALL, "-j", id], inside)).toBe(`${node.at(-1)}: ${node}`);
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
  const wrapped = String(2 ** 32 + Number(await submit(1)));
  expect(await on([...ALL, "-j", wrapped])).toEqual(fails(1, `job ${wrapped} not found`));
  expect(await on([...ALL, "-j", "1,2"])).toEqual(fails(1, "error parsing jobid"));
});

const chosen = (...args) => targets(args, { env: { ...cluster.env, SINFO_PARTITION: "nosuch" } });

test("groups by partition, state, feature, reservation and job", async () => {
  const id = await submit(1, "-N2", "-w", "node[0-1]");
  const healthy = ["-w", "@partition:gpu!@state:drain"];
  expect(await chosen(...healthy)).toBe("node1 node2 node3");
  await cluster.slurm(
    "scontrol",
    "create",
    "reservation",
    "ReservationName=mine",
    "Nodes=node3",
    "Users=root",
    "StartTime=now+1hour",
    "Duration=5",
    "Flags=IGNORE_JOBS",
  );
  await cluster.slurm("scontrol", "update", "NodeName=node[1-2]", "State=drain", "Reason=test");
  try {
    expect(await chosen(...healthy)).toBe("node3");
    expect(await chosen("-w", "@feature:odd,@reservation:mine")).toBe("node1 node3");
    expect(await chosen("-w", `@job:${id}`)).toBe("node0 node1");
    expect(await chosen("-w", "node[0-3].example.com", "-x", "@state:drain")).toBe(
      "node0.example.com node3.example.com",
    );
    expect(await chosen("-w", "host[0-3]", "-r", "@feature:even")).toBe("host0 host2");
    expect(await chosen("-a", "-x", "*3")).toBe("node0 node1 node2");
    const { stdout } = await run(["flux-hosts", "-L"], { env: cluster.env });
    expect(lines(stdout)).toEqual(
      expect.arrayContaining(["@partition:gpu", "@feature:odd", "@reservation:mine", `@job:${id}`]),
    );
  } finally {
    await cluster.slurm("scontrol", "update", "NodeName=node[1-2]", "State=resume");
    await cluster.slurm("scontrol", "delete", "ReservationName=mine");
  }
});

test.each(["partition:nosuch", "state:nosuch", "feature:nosuch", "reservation:nosuch", "job:99999"])(
  "@%s is no empty exclusion",
  async (group) =>
    expect(await chosen(...ALL, "-x", `@${group}`)).toEqual(
      refused(1, new RegExp(`Slurm's source ${group.split(":")[0]}`)),
    ),
);

test("a Slurm that cannot be asked is no empty exclusion", async () =>
  expect(await targets([...ALL, "-x", "@state:drain"], { env: { SLURM_CONF: file("") } })).toEqual(
    refused(1, /source state: sinfo failed/),
  ));

test("inside a job its nodes are the list, and flux-start takes -j", async () => {
  const { stdout } = await run(["salloc", "-Q", "-N2", "-w", "node[2-3]", "flux-exec", "--dry-run"], {
    env: cluster.env,
  });
  expect(stdout).toBe("0 node2\n1 node3\n");
  const id = await submit(1, "-w", "node1");
  for (const list of [[], ALL])
    expect(await where([], (await broker([...SSH, ...list, "-j", id], { env: cluster.env })).env)).toBe(
      "0: node1",
    );
});

test("a node is reached by its NodeHostname, where its name leads nowhere", async () => {
  const id = await submit(1, "-w", "node1");
  const config = file(`Host host*\n${read(`${fleet.folder}/ssh_config`)}`);
  const retry = file("");
  const echo = (...args) => fx(["-F", config, "-qL", ...args, "-c", "echo in; false"], { env: cluster.env });
  for (const args of [
    ["-w", `@job:${id}`],
    ["-j", id, "--failed-to", retry],
    ["--hostfile", retry],
  ])
    expect(await echo(...args)).toEqual({ code: 1, stdout: "node1: in\n", stderr: "" });
});
