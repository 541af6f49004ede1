import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readdirSync, readFileSync } from "node:fs";
import { cpus } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

// NODE_EXTRA_CA_CERTS would add about 70 ms to every start of Node.
const {
  NODE_EXTRA_CA_CERTS: _certificates,
  SSH_AUTH_SOCK: _agent,
  FLUX_URI: _uri,
  ...inherited
} = process.env;
export const ENV = inherited;

export function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}

export const secondsIn = (schedstat) => Number(schedstat.split(" ")[0]) / 1e9;

/** In seconds, of a running process's threads. */
export function cpuOf(pid) {
  return readdirSync(`/proc/${pid}/task`).reduce(
    (sum, thread) => sum + secondsIn(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8")),
    0,
  );
}

export const hasFlux = () => /libflux/.test(spawnSync("flux", ["version"]).stdout ?? "");

export function printTable(title, rows) {
  const columns = Object.keys(rows[0]);
  const line = (cells) => `| ${cells.join(" | ")} |`;
  const shown = (value) => (Number.isInteger(value) ? value : Number(value.toPrecision(3)));
  console.log(`\n### ${title}\n\n${line(columns)}\n|${"---|".repeat(columns.length)}`);
  for (const row of rows) console.log(line(Object.values(row).map(shown)));
}

export function installed(program) {
  return program.includes("/") || ENV.PATH.split(":").some((folder) => existsSync(join(folder, program)));
}

/** Starts a broker for a tool, and gives the tool its URI. */
export function throughBroker(...command) {
  return async (tool) => {
    const broker = spawn(
      tool.locate?.(command[0]) ?? command[0],
      [...command.slice(1), "sh", "-c", 'echo "$FLUX_URI"; exec cat'],
      {
        env: ENV,
        stdio: ["pipe", "pipe", "ignore"],
      },
    );
    tool.env = { FLUX_URI: String(await once(broker.stdout, "data")).trim() };
    return () => once(broker.stdin.end() && broker, "exit");
  };
}

/** One checked run. CPU counts the tool and the children it waited for; memory is its largest process. */
export async function measure(tool, workload, { folder }) {
  const [usage, out, err] = ["usage", "out", "err"].map((name) => join(folder, name));
  const stdio = [openSync(workload.input?.() ?? "/dev/null", "r"), openSync(out, "w"), openSync(err, "w")];
  workload.before?.();
  const started = performance.now();
  const child = spawn("/usr/bin/time", ["-o", usage, "-f", "%U %S %M", ...tool.argv], {
    stdio,
    env: { ...ENV, ...tool.env },
    cwd: "/",
  });
  const [status] = await once(child, "exit");
  const wall = (performance.now() - started) / 1000;
  for (const fd of stdio) closeSync(fd);
  const errors = readFileSync(err, "utf8");
  // Every tool is asked for the largest of the hosts' statuses.
  if (status !== 0 || !workload.check(readFileSync(out, "latin1"))) {
    throw new Error(`${tool.name} did "${workload.name}" wrongly (exit ${status}): ${errors.slice(0, 500)}`);
  }
  const [user, system, kilobytes] = readFileSync(usage, "utf8").split(" ").map(Number);
  return { wall, cpu: user + system, memory: kilobytes / 1024 };
}

/** The mean of a workload's `repeats`, made with no pause between them, as a script makes its runs. */
async function measureRepeatedly(tool, workload, fleet) {
  const runs = [];
  while (runs.length < (workload.repeats ?? 1)) runs.push(await measure(tool, workload, fleet));
  const mean = (key) => runs.reduce((sum, run) => sum + run[key], 0) / runs.length;
  return { wall: mean("wall"), cpu: mean("cpu"), memory: mean("memory") };
}

/** Waits until the machine is nearly idle. A broker, for one, gets its hosts ready again after a run has ended. */
async function settle() {
  const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0) / cpus().length;
  for (let tries = 0; tries < 50; tries++) {
    const before = idleMs();
    await sleep(200);
    if (idleMs() - before > 150) return;
  }
}

/** Runs the tools in turn, round after round, so that a slow spell of the machine hits them all. */
export async function compare(workload, runs, fleet) {
  const tools = workload.tools.filter((tool) => installed(tool.argv[0]));
  const samples = new Map(tools.map((tool) => [tool, []]));
  const stops = [];
  await workload.prepare?.();
  try {
    for (const tool of tools) stops.push(await tool.prepare?.(tool));
    for (let round = 0; round < runs; round++) {
      for (const tool of tools.filter(({ most = Infinity }) => round < most)) {
        await settle();
        samples.get(tool).push(await (tool.measure ?? measureRepeatedly)(tool, workload, fleet));
      }
    }
  } finally {
    for (const stop of stops) await stop?.();
  }

  const of = (tool, key) => {
    const all = samples.get(tool).map((sample) => sample[key]);
    return key === "memory" ? Math.max(...all) : median(all);
  };
  console.log(
    `\n### ${workload.name}\n\n| Tool | Wall, s | CPU, s | Memory, MB | Our wall / its | Our CPU / its | Our memory / its |\n|${"---|".repeat(7)}`,
  );
  const cell = (value, digits) => (Number.isNaN(value) ? "" : value.toFixed(digits));
  for (const tool of tools) {
    const ratios = ["wall", "cpu", "memory"].map((key) =>
      tool === tools[0] ? "" : cell(of(tools[0], key) / of(tool, key), 2),
    );
    const own = [cell(of(tool, "wall"), 3), cell(of(tool, "cpu"), 3), cell(of(tool, "memory"), 0)];
    console.log(`| ${[tool.name, ...own, ...ratios].join(" | ")} |`);
  }
  for (const { name } of workload.tools.filter((tool) => !tools.includes(tool)))
    console.log(`| ${name} | not installed |`);
}

/** Compares each of our own tools with the same from the built checkout in `folder`, and leaves out the peers. */
export async function compareBuilds(workload, runs, fleet, folder) {
  const locate = (program) => program.replace(resolve("bin"), () => resolve(folder, "bin"));
  for (const tool of workload.tools) {
    const [program, ...args] = tool.argv;
    if (locate(program) === program) continue;
    const other = { ...tool, name: `the same, from ${folder}`, argv: [locate(program), ...args], locate };
    await compare({ ...workload, tools: [tool, other] }, runs, fleet);
  }
}
