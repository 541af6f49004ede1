// Looks at processes through /proc. The hosts of the tests are this machine.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { until } from "./servers.ts";

function readProc(pid, name) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

function describe(pid) {
  const [, name, rest] = /^\d+ \((.*)\) (.*)/s.exec(readProc(pid, "stat")) ?? [];
  const fields = rest?.split(" ");
  if (!fields || /[ZX]/.test(fields[0])) return undefined;
  const [parent, , session] = fields.slice(1).map(Number);
  return { pid, name, state: fields[0], parent, session, startedAt: fields[19] };
}

/** All that are alive. */
export function processes() {
  return readdirSync("/proc").flatMap((name) => (/^\d+$/.test(name) && describe(Number(name))) || []);
}

/** The pids whose command line, with a NUL after each word, matches. */
export function pidsOf(pattern) {
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name) && pattern.test(readProc(name, "cmdline")))
    .map(Number);
}

export function isAlive(pid) {
  return describe(pid) !== undefined;
}

/** Those that a login to this port has started, however they have detached themselves since. */
export function processesOfPort(port, clientPort = "\\d+") {
  const login = new RegExp(`SSH_CONNECTION=\\S+ ${clientPort} \\S+ ${port}\0`);
  return processes().filter(({ pid }) => login.test(readProc(pid, "environ")));
}

/** Everything on the host's side that belongs with these commands: helpers, wrappers, sudo and other children. */
export function hostSide(pids) {
  const all = new Map(processes().map((found) => [found.pid, found]));
  const isServer = (found) =>
    !found || found.pid === 1 || /^(sshd|dropbear|node$|MainThread|flux-)/.test(found.name);
  const topOf = (pid) => (isServer(all.get(all.get(pid)?.parent)) ? pid : topOf(all.get(pid).parent));
  const tops = new Set(pids.map(topOf));
  const family = [...all.values()].filter(({ pid }) => tops.has(topOf(pid)));
  // A background process whose parent has exited is still in its session.
  const leaders = new Set(family.map(({ pid }) => pid));
  return [...all.values()]
    .filter(({ pid, session }) => leaders.has(pid) || leaders.has(session))
    .map((found) => ({ ...found, top: tops.has(found.pid) }));
}

export async function untilGone(list) {
  const left = () => list.filter(({ pid, startedAt }) => describe(pid)?.startedAt === startedAt);
  await until(() => left().length === 0).catch(() => {
    throw new Error(`still there: ${left().map(({ pid }) => readProc(pid, "cmdline").slice(0, 60))}`);
  });
}

/** Sets the user's process limit, as these processes see it. At 1 their forks fail, unless they are root's. */
export function limitProcesses(list, most) {
  for (const { pid } of list) {
    // As their own user, since root in a container may not be allowed to.
    const [uid, gid] = ["Uid", "Gid"].map((id) =>
      Number(new RegExp(`${id}:\\s+(\\d+)`).exec(readProc(pid, "status"))?.[1] ?? 0),
    );
    const { status, stderr } = spawnSync("prlimit", [`--pid=${pid}`, `--nproc=${most}:`], { uid, gid });
    if (status !== 0 && isAlive(pid)) throw new Error(`cannot limit process ${pid}: ${stderr}`);
  }
}
