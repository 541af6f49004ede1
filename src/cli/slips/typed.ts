import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";

interface Listed {
  readonly name: string;
  readonly parent: number;
  readonly group: number;
  /** The group that has its terminal. */
  readonly foreground: number;
}

/**
 * Whether a person gave this run at an interactive shell. Such a shell gives each command a process group of its own,
 * and a script keeps them in its own.
 */
export function isTyped(): boolean {
  try {
    let own = lookUp(process.pid);
    let parent = lookUp(own.parent);
    // sudo may give even a script's command a terminal and a group of its own, so it is sudo that has to be typed.
    while (parent.name === "sudo") [own, parent] = [parent, lookUp(parent.parent)];
    return own.group === own.foreground && own.group !== parent.group;
  } catch {
    return false;
  }
}

function lookUp(pid: number): Listed {
  if (process.platform !== "linux") {
    const columns = ["ppid", "pgid", "tpgid", "ucomm"].flatMap((name) => ["-o", `${name}=`]);
    const [parent, group, foreground, name = ""] = execFileSync("ps", [...columns, "-p", String(pid)], {
      encoding: "latin1",
    })
      .trim()
      .split(/\s+/);
    return { name, parent: Number(parent), group: Number(group), foreground: Number(foreground) };
  }
  const [, name = "", rest = ""] = /\((.*)\) (.*)/s.exec(readFileSync(`/proc/${pid}/stat`, "latin1")) ?? [];
  const fields = rest.split(" ").map(Number);
  return { name, parent: fields[1] as number, group: fields[2] as number, foreground: fields[5] as number };
}
