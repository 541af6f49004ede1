import { readFileSync } from "node:fs";

interface ProcessStat {
  readonly name: string;
  readonly parent: number;
  readonly group: number;
  /** The group that has its terminal. Without a terminal it is 0 or less. */
  readonly foreground: number;
  /** Its terminal's device number, which only /proc tells. */
  readonly terminal?: number;
}

/** Throws if there is no such process. */
export function statOf(pid: number | "self"): ProcessStat {
  let stat: string;
  try {
    stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  } catch {
    return askPs(pid === "self" ? process.pid : pid);
  }
  const [, name = "", rest = ""] = /\((.*)\) (.*)/s.exec(stat) ?? [];
  const [, parent = 0, group = 0, , terminal = 0, foreground = 0] = rest.split(" ").map(Number);
  return { name, parent, group, foreground, terminal };
}

function askPs(pid: number): ProcessStat {
  // Loaded only here, to keep it out of the start-up.
  const { execFileSync }: typeof import("node:child_process") = require("node:child_process");
  const columns = ["ppid", "pgid", "tpgid", "ucomm"].flatMap((name) => ["-o", `${name}=`]);
  const said = execFileSync("ps", [...columns, "-p", String(pid)], { encoding: "latin1", stdio: "pipe" });
  const [parent, group, foreground, name = ""] = said.trim().split(/\s+/);
  return { name, parent: Number(parent), group: Number(group), foreground: Number(foreground) };
}
