import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { statOf } from "../base/process-stat.js";

/** These start one command for someone else. */
const GO_BETWEENS = /^(sudo|doas|timeout|time|xargs|flock|setsid|strace)$/;

/** Names the shell or script that started us, the same in its pipes and subshells, and never another one later. */
export function findCaller(): string {
  let pid = process.ppid;
  for (;;) {
    const { name, parent } = statOf(pid);
    if (parent <= 0 || !(GO_BETWEENS.test(name) || isSubshell(pid))) break;
    pid = parent;
  }
  return nameOf(pid);
}

/** A shell gives its own process to its last command, so we may ourselves be the script that started earlier runs. */
export function findSelf(): { name: string; busySince: number | undefined } {
  const ageMs = 1000 * Number.parseFloat(readProc("uptime")) - 10 * Number(fieldOf(process.pid, START_TIME));
  return { name: nameOf(process.pid), busySince: hadRunOthers ? Date.now() - ageMs : undefined };
}

let hadRunOthers = false;

/** To be called before we start any process. One run of ours has more page faults than this. */
export function noteStart(): void {
  hadRunOthers = Number(fieldOf(process.pid, FAULTS_OF_CHILDREN)) > 1500;
}

function nameOf(pid: number): string {
  const boot = readProc("sys/kernel/random/boot_id").slice(0, 8);
  return [hostname(), boot, pid, fieldOf(pid, START_TIME)].join(" ");
}

/** Of /proc/PID/stat, counted from the one after the name. */
const [SESSION, FLAGS, FAULTS_OF_CHILDREN, START_TIME] = [3, 6, 8, 19];
const FORKED_WITHOUT_EXEC = 0x40;

function isSubshell(pid: number): boolean {
  return (Number(fieldOf(pid, FLAGS)) & FORKED_WITHOUT_EXEC) !== 0 && isLike(pid, statOf(pid).parent);
}

/** Once its shell has gone, a subshell belongs to init, with all other orphans. */
function isLike(pid: number, parent: number): boolean {
  return fieldOf(pid, SESSION) === fieldOf(parent, SESSION) && statOf(pid).name === statOf(parent).name;
}

function fieldOf(pid: number, field: number): string | undefined {
  return readProc(`${pid}/stat`)
    .replace(/^.*\) /s, "")
    .split(" ")[field];
}

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    return "";
  }
}
