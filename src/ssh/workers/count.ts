import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { invalid } from "../../base/errors.js";
import { threadsThatFit } from "../../process/descriptors.js";
import { openFileLimit } from "../../process/limits.js";
import { threadsWithRoomForSsh2 } from "../in-process/ssh2/load.js";

export const MOST_WORKERS = 64;

/** Beyond this many, the main thread is what is waited for. */
const MOST_BY_DEFAULT = 8;

/** A worker takes about as long to start as a dozen logins, or as 50 MiB take to send. */
const HOSTS_FOR_EACH = 48;
const BYTES_FOR_EACH = 128 * 2 ** 20;

export function checkWorkers(count: unknown): void {
  if (
    count !== undefined &&
    !(Number.isInteger(count) && Number(count) >= 1 && Number(count) <= MOST_WORKERS)
  )
    throw invalid(`workers: the number of threads must be from 1 to ${MOST_WORKERS}, not ${String(count)}`);
}

/** How many threads share the connections to `hosts`, each of which is sent `bytes`. 1 is the main thread alone. */
export function countWorkers(
  given: number | undefined,
  hosts: number,
  bytes: number,
  cores = usableCores,
): number {
  const worthwhile = Math.floor(hosts / HOSTS_FOR_EACH + (hosts * bytes) / BYTES_FOR_EACH);
  // One core is the main thread's.
  const wanted = given ?? (worthwhile < 2 ? 1 : Math.min(worthwhile, cores() - 1, MOST_BY_DEFAULT));
  if (wanted === 1) return 1;
  return Math.max(1, Math.min(wanted, hosts, threadsThatFit(openFileLimit()), threadsWithRoomForSsh2() - 1));
}

/** Node 20 heeds the CPU affinity, but not the quota of a container or a systemd slice. */
export function usableCores(read: (path: string) => string = readOrEmpty): number {
  const own = /^0::(.*)$/m.exec(read("/proc/self/cgroup"))?.[1] ?? "";
  const groups = own.split("/").map((_, depth, names) => names.slice(0, depth + 1).join("/"));
  const quotas = [
    ...groups.map((group) => read(`/sys/fs/cgroup${group}/cpu.max`).split(" ")),
    ["quota", "period"].map((name) => read(`/sys/fs/cgroup/cpu/cpu.cfs_${name}_us`)),
  ].map(([quota, period]) => Math.ceil(Number(quota) / Number(period)));
  return Math.min(availableParallelism(), ...quotas.filter((cores) => cores > 0));
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}
