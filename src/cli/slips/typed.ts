import { execFileSync } from "node:child_process";
import { closeSync, openSync, readFileSync, readSync, realpathSync } from "node:fs";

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
    // A terminal that was made for this one command, as by ssh -t, is not its parent's.
    if (own.group !== own.foreground || own.group === parent.group || parent.foreground !== own.group)
      return false;
    return own.name === "sudo" || !hasReplacedScript(parent);
  } catch {
    return false;
  }
}

/**
 * A script that ends in `exec` leaves us in its place. These shells put the program that they start into `_`, which
 * is then that script or its shell, or has been removed by it.
 */
function hasReplacedScript(parent: Listed): boolean {
  if (!/^-?(bash|zsh)$/.test(parent.name)) return false;
  const started = process.env._;
  if (started === undefined) return true;
  const path = realpathSync(started);
  if (path === realpathSync(process.argv[1] as string)) return false;
  const [fd, head] = [openSync(path, "r"), Buffer.alloc(2)];
  readSync(fd, head);
  closeSync(fd);
  return String(head) === "#!" || /\/(ba|da|k|z)?sh$/.test(path);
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
