import { closeSync, openSync, readFileSync, readSync, realpathSync } from "node:fs";
import { statOf } from "../../base/process-stat.js";
import { isUnderNohup } from "../run/nohup.js";

/**
 * Whether a person gave this run at an interactive shell. Such a shell gives each command a process group of its own,
 * and a script keeps them in its own.
 */
export function isTyped(): boolean {
  try {
    let [pid, own] = [process.pid, statOf("self")];
    let parent = statOf(own.parent);
    // sudo may give even a script's command a terminal and a group of its own, so it is sudo that has to be typed.
    while (parent.name === "sudo") [pid, own, parent] = [own.parent, parent, statOf(parent.parent)];
    // A terminal that was made for this one command, as by ssh -t, is not its parent's.
    if (own.group !== own.foreground || own.group === parent.group || parent.foreground !== own.group)
      return false;
    const underSudo = pid !== process.pid;
    if (isUnderNohup() || (underSudo && sudoRanScript())) return false;
    // A script that ends in `exec` leaves us in its place. These shells put the program that they start into `_`,
    // which is then that script or its shell, or has been removed by it.
    const env = underSudo ? environmentOf(pid) : process.env;
    if (!env || !/^-?(bash|zsh)$/.test(parent.name)) return true;
    return env._ !== undefined && !env._.endsWith("/nohup") && !isScript(env._);
  } catch {
    return false;
  }
}

function sudoRanScript(): boolean {
  const [program, flag] = process.env.SUDO_COMMAND?.split(" ") ?? [];
  try {
    // `sudo -i` and `sudo -s` hand what was typed to a shell's -c.
    return program !== undefined && flag !== "-c" && isScript(program);
  } catch {
    // Its path has a space.
    return false;
  }
}

/** Undefined where it cannot be read: sudo's takes root, and /proc. */
function environmentOf(pid: number): NodeJS.ProcessEnv | undefined {
  try {
    const pairs = readFileSync(`/proc/${pid}/environ`, "utf8").split("\0");
    return Object.fromEntries(pairs.map((pair) => pair.split(/=(.*)/s)));
  } catch {
    return undefined;
  }
}

/** Whether `program` is a shell, or a script other than ourselves. */
function isScript(program: string): boolean {
  const path = realpathSync(program);
  if (path === realpathSync(process.argv[1] as string)) return false;
  // It may not be readable.
  if (path.endsWith("/sudo")) return false;
  const [fd, head] = [openSync(path, "r"), Buffer.alloc(2)];
  readSync(fd, head);
  closeSync(fd);
  return String(head) === "#!" || /\/(ba|da|k|z)?sh$/.test(path);
}
