// What a head node with more cores than this machine would show, and what a host costs that is only held.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cpuOf, ENV, measure, secondsIn } from "./measure.js";
import { everyHostSaid, toolsOf } from "./tools.js";

const CORES = 8;
const STDIN_BYTES = 128 * 2 ** 20;
const HELD_HOSTS = 512;
const HELD_SECONDS = 30;

/** The least that anyone would wait for us is the CPU time of our busiest thread. */
function byBusiestThread(tool, folder) {
  const times = join(folder, "threads");
  return {
    ...tool,
    name: `${tool.name}: its busiest thread`,
    env: { NODE_OPTIONS: `--require ${resolve("bench/threads.cjs")}`, THREAD_TIMES: times },
    measure: async (...args) => {
      rmSync(times, { force: true });
      const usage = await measure(...args);
      return { ...usage, cpu: Math.max(...readFileSync(times, "utf8").trim().split("\n").map(secondsIn)) };
    },
  };
}

/** A peer is granted that it spreads its work evenly. */
function spreadOverCores(tool) {
  return {
    ...tool,
    name: `${tool.name}: its CPU over ${CORES}`,
    measure: (...args) => measure(...args).then((usage) => ({ ...usage, cpu: usage.cpu / CORES })),
  };
}

async function measureHolding({ argv }) {
  const child = spawn(argv[0], argv.slice(1), { env: ENV, stdio: ["pipe", "pipe", "inherit"] });
  const cpu = () => cpuOf(child.pid);
  let said = "";
  await new Promise((ready, failed) => {
    child.once("exit", () => failed(new Error("the hosts were not held")));
    child.stdout.on("data", (chunk) => {
      said += chunk;
      if (said.split("\n").length > HELD_HOSTS) ready();
    });
  });
  // V8 tidies up after the logins.
  await sleep(15_000);
  const before = cpu();
  await sleep(HELD_SECONDS * 1000);
  const used = cpu() - before;
  child.stdin.end();
  if ((await once(child, "exit"))[0] !== 0) throw new Error("a held host was lost");
  return { wall: Number.NaN, cpu: (1000 * used) / HELD_SECONDS / HELD_HOSTS, memory: Number.NaN };
}

export function coreWorkloads({ folder, configs }) {
  const { ours, pdsh, clush } = toolsOf(configs);
  const withWorkers = (count, hosts, command) => ({
    ...ours(hosts, [`--workers=${count}`, ...command]),
    name: `flux-exec --workers=${count}`,
  });
  const against = (peer, hosts, command) => [
    byBusiestThread(withWorkers(CORES, hosts, command), folder),
    spreadOverCores(peer("tuned", hosts, command)),
    withWorkers(CORES, hosts, command),
    withWorkers(1, hosts, command),
  ];
  const input = join(folder, "large-input");
  return [
    {
      name: "eight cores: true, 512 hosts",
      tools: against(pdsh, "node[1-512]", ["true"]),
      check: (output) => output === "",
    },
    {
      name: "eight cores: 128 MiB of stdin, 32 hosts",
      prepare: () => writeFileSync(input, randomBytes(STDIN_BYTES)),
      input: () => input,
      tools: against(clush, "node[1-32]", ["wc", "-c"]),
      check: everyHostSaid(32, 1, () => String(STDIN_BYTES)),
    },
    {
      name: `holding ${HELD_HOSTS} hosts, in ms of CPU for each host and second`,
      tools: ["python", "sh"].map((helper) => ({
        ...ours(`node[1-${HELD_HOSTS}]`, [`--helper=${helper}`, "-c", "echo held; exec cat"]),
        name: `flux-exec --helper=${helper}`,
        measure: measureHolding,
        most: 1,
      })),
    },
  ];
}
