import { readFileSync } from "node:fs";

interface ProcessStat {
  readonly name: string;
  readonly parent: number;
  readonly group: number;
  /** The group that has its terminal. Without a terminal it is 0 or less. */
  readonly foreground: number;
}

/** What only /proc tells. */
interface ProcStat extends ProcessStat {
  readonly session: number;
  /** Its terminal's device number. */
  readonly terminal: number;
  readonly flags: number;
  /** The page faults of the children that it has waited for. */
  readonly faultsOfChildren: number;
  /** In hundredths of a second since the boot. */
  readonly startTime: number;
  /** A bit for each, with signal 1 as the lowest. */
  readonly ignoredSignals: number;
}

/** Throws if there is no such process. */
export function statOf(pid: number | "self"): ProcessStat {
  return procStatOf(pid) ?? askPs(pid === "self" ? process.pid : pid);
}

/** Undefined where there is no /proc, or no such process. */
export function procStatOf(pid: number | "self"): ProcStat | undefined {
  const [, name = "", rest] = /\((.*)\) (.*)/s.exec(readProc(`${pid}/stat`)) ?? [];
  if (rest === undefined) return undefined;
  const fields = rest.split(" ");
  // By its number in proc(5).
  const field = (number: number): number => Number(fields[number - 3]);
  return {
    name,
    parent: field(4),
    group: field(5),
    session: field(6),
    terminal: field(7),
    foreground: field(8),
    flags: field(9),
    faultsOfChildren: field(11),
    startTime: field(22),
    ignoredSignals: field(33),
  };
}

/** Empty if it cannot be read. */
export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    return "";
  }
}

function askPs(pid: number): ProcessStat {
  // Loaded only here, to keep it out of the start-up.
  const { execFileSync }: typeof import("node:child_process") = require("node:child_process");
  const columns = ["ppid", "pgid", "tpgid", "ucomm"].flatMap((name) => ["-o", `${name}=`]);
  const said = execFileSync("ps", [...columns, "-p", String(pid)], { encoding: "latin1", stdio: "pipe" });
  const [parent, group, foreground, name = ""] = said.trim().split(/\s+/);
  return { name, parent: Number(parent), group: Number(group), foreground: Number(foreground) };
}
