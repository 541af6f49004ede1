// An untidy Slurm must have the same groups here as in its own commands.
import { afterAll, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { Evaluation } from "../../src/hosts/language/evaluate.ts";
import { Site } from "../../src/site/site.ts";
import {
  file,
  fleet,
  lines,
  refused,
  requires,
  root,
  run,
  sshd,
  targets,
  until,
  withNames,
} from "../support/harness.ts";
import { freePort } from "../support/servers.ts";
import { startSlurm } from "../support/slurm.ts";

const available = requires("root", "slurmctld", "slurmd", "munged", "squeue");
let cluster = null;
const scontrol = (...args) => cluster.slurm("scontrol", ...args);

/** Each `in` node is in a partition. Its `out` twin is in the same state, and in none. */
const TWINS = [
  ["State=drain"],
  ["State=down"],
  ["State=fail"],
  ["State=drain", "State=down"],
  ["State=idle"],
  ["State=idle", "State=drain"],
  ["State=idle", "State=noresp"],
];

beforeAll(async () => {
  if (!available) return;
  cluster = await startSlurm(
    [
      "SlurmdTimeout=0",
      "NodeName=DEFAULT Port=1",
      "NodeName=in[0-8] NodeAddr=127.1.0.[10-18] Features=twin",
      "NodeName=out[0-8] NodeAddr=127.1.0.[20-28] Features=twin,loose",
      "NodeName=named NodeHostname=gone NodeAddr=127.1.0.30 Features=far",
      "NodeName=shared[1-2] NodeHostname=s[1-2] NodeAddr=127.1.0.31,127.1.0.31 Features=far",
      "NodeName=cloud1 State=CLOUD",
      "NodeName=later[1-2] State=FUTURE",
      "PartitionName=a+b/c Nodes=in[0-8],cloud1,later1",
      "PartitionName=empty",
      "PartitionName=far Nodes=named,shared[1-2]",
    ],
    2,
  );
  for (const [at, changes] of TWINS.entries())
    for (const change of changes)
      await scontrol("update", `NodeName=in${at},out${at}`, change, "Reason=was State=IDLE\nNodeName=x");
  await scontrol("update", "NodeName=out0", "Comment=Partitions=gpu\nNodeName=y");
  await scontrol("update", "NodeName=in1", "AvailableFeatures=x y,z/1", "ActiveFeatures=x y,z/1");
  const reserve = (name, ...rest) =>
    scontrol(
      "create",
      "reservation",
      `Reservation=${name}`,
      "Users=root",
      "Start=now",
      "Duration=9",
      ...rest,
    );
  await reserve("maint", "Nodes=in7,out7", "Flags=MAINT");
  await reserve("maint two", "Nodes=in8,out8");
  for (const [node, cpus] of [
    ["node0", 2],
    ["node1", 1],
    ["node2", 2],
  ])
    await cluster.slurm("sbatch", "-o", "/dev/null", "-w", node, `-c${cpus}`, "--wrap", "sleep 600");
  await until(async () => lines(await cluster.slurm("squeue", "-ht", "R")).length === 3);
  await scontrol("update", "NodeName=node2", "State=drain", "Reason=test");
  await until(async () => (await scontrol("show", "node", "out7")).includes("MAINT"));
});
beforeEach(() => {
  vi.stubEnv("SLURM_CONF", cluster?.env.SLURM_CONF);
  return () => vi.unstubAllEnvs();
});
afterAll(() => cluster?.stop());

async function ours(expression) {
  const quiet = { warn() {}, note() {}, hostfile: false };
  const { hosts } = await new Evaluation(quiet.warn).run([expression], new Site(quiet));
  return hosts.map(({ name }) => name).sort();
}
const sinfo = async (...args) => [...new Set(lines(await cluster.slurm("sinfo", "-Nho", "%N", ...args)))];

test.each(
  `alloc allocated comp completing down DRAIN drained draining drng fail idle maint mix mixed no_respond npc perfctrs
  planned power_down powering_down powering_up reboot resv reserved unk unknown all`.split(/\s+/),
)("@state:%s is sinfo's, and the like nodes that are in no partition", async (state) => {
  const theirs = await sinfo("-a", "-t", state);
  const twins = theirs.filter((name) => name.startsWith("in")).map((name) => name.replace("in", "out"));
  expect(await ours(`@state:${state}`)).toEqual([...theirs, ...twins].sort());
});

test.each([
  ["@state:future", "later1 later2"],
  ["@state:cloud", "cloud1"],
  ["@state:powered_down", "cloud1"],
  ["@feature:loose&out[0-1]", "out0 out1"],
  ["@feature:x y", "in1"],
  ["@feature:z/1", "in1"],
  ["@reservation:maint", "in7 out7"],
  ["@reservation:maint two", "in8 out8"],
  ["@reservation:*", "in7 in8 out7 out8"],
  ["@job:*", "node0 node1 node2"],
  ["n1!@partition:empty", "n1"],
])("%s is %s", async (expression, hosts) => expect((await ours(expression)).join(" ")).toBe(hosts));

test("partitions, and all hosts, are sinfo's", async () => {
  for (const name of ["all", "gpu", "a+b/c"])
    expect(await ours(`@partition:${name}`)).toEqual(await sinfo("-p", name));
  expect(await ours("@partition:*")).toEqual(await sinfo("-a"));
});

test("a drained node in no partition is left out", async () =>
  expect(await targets(["-w", "out[0-1]", "-x", "@state:drain"], { env: cluster.env })).toBe("out1"));

test("a node is left out under its NodeAddr", async () =>
  expect(await ours("127.1.0.[20-21],127.1.0.31!@state:drain!@feature:far")).toEqual([
    "127.1.0.21",
    "127.1.0.31",
  ]));

test("a node whose names do not exist is reached at its NodeAddr, if that is its own", async () => {
  const port = await freePort();
  await sshd(
    [21, 30, 31].map((last) => `ListenAddress 127.1.0.${last}:${port}`),
    { port },
  );
  const config = file(
    `Port ${port}\nIdentityFile ${fleet.folder}/id\nUserKnownHostsFile ${fleet.folder}/known_hosts`,
  );
  const args = ["-F", config, "-L", "-w", "@feature:loose&out1,@feature:far,@job:1"];
  const argv = ["flux-exec", ...args, "-c", "set -- $SSH_CONNECTION; echo $3"];
  const { stdout, code } = await run(withNames("127.0.0.1 localhost\n", argv), { env: cluster.env });
  expect([code, lines(stdout)]).toEqual([68, ["named: 127.1.0.30", "out1: 127.1.0.21"]]);
});

test.each(["d", "dr", "power"])("@state:%s could be several states", async (state) =>
  expect(await targets(["-w", `@state:${state}`], { env: cluster.env })).toEqual(refused(1, /no state/)),
);

test.each([
  ["-P gpu", "", "node1,node2,node3"],
  ["-P all* -C odd", "", "node1,node3"],
  ["-P gpu -w n1 -x node2", "", "n1,node1,node3"],
  ["-j 3,1", "", "node0,node2"],
  ["-j all", "", "node0,node1,node2"],
  ["-w node[0-1],out1,in0 -C even,loose", "", "node0,out1"],
  ["", "2", "node1"],
  ["-w n1", "2", "n1"],
])("the stand-in for pdsh takes %j, in job %j, for %s", async (options, SLURM_JOBID, hosts) => {
  const argv = [`${root}bin/compat/pdsh`, ...options.split(" ").filter(Boolean), "-Q"];
  const { stdout } = await run(argv, {
    env: { ...cluster.env, SLURM_JOBID, PDSH_GENDERS_DIR: "/nonexistent" },
  });
  expect(stdout.trim().split("\n").at(-1)).toBe(hosts);
});

test.each(["-P nowhere", "-j 999", "-P gpu -C nothing"])(
  "the stand-in for pdsh refuses %s",
  async (options) => {
    const argv = [`${root}bin/compat/pdsh`, ...options.split(" "), "-R", "exec", "echo", "ran"];
    expect(await run(argv, { env: cluster.env })).toEqual(refused(1, new RegExp(options.split(" ").at(-1))));
  },
);
