import { constants, hostname } from "node:os";
import { procStatOf, readProc, statOf } from "../base/process-stat.js";

/** These start one command for someone else. */
const GO_BETWEENS = /^(sudo|doas|timeout|time|xargs|flock|setsid|strace)$/;

/** Names the shell or script that started us, the same in its pipes and subshells, and never another one later. */
export function findCaller(): string {
  return nameOf(pidOfCaller());
}

/** Also where a run is not typed, as under `timeout` or in `$(...)`. Only a shell with job control leads its group and ignores TTOU. */
export function isCallerInteractive(): boolean {
  if (!procStatOf("self")?.terminal) return false;
  try {
    const pid = pidOfCaller();
    const stat = procStatOf(pid);
    return stat?.group === pid && (stat.ignoredSignals & (1 << (constants.signals.SIGTTOU - 1))) !== 0;
  } catch {
    // It has ended.
    return false;
  }
}

function pidOfCaller(): number {
  let pid = process.ppid;
  for (;;) {
    const { name, parent } = statOf(pid);
    if (parent <= 0 || !(GO_BETWEENS.test(name) || isSubshell(pid))) return pid;
    pid = parent;
  }
}

/** A shell gives its own process to its last command, so we may ourselves be the script that started earlier runs. */
export function findSelf(): { name: string; busySince: number | undefined } {
  const ageMs = 1000 * Number.parseFloat(readProc("uptime")) - 10 * Number(procStatOf("self")?.startTime);
  return { name: nameOf(process.pid), busySince: hadRunOthers ? Date.now() - ageMs : undefined };
}

let hadRunOthers = false;

/** To be called before we start any process. One run of ours has more page faults than this. */
export function noteStart(): void {
  hadRunOthers = (procStatOf("self")?.faultsOfChildren ?? 0) > 1500;
}

function nameOf(pid: number): string {
  const boot = readProc("sys/kernel/random/boot_id").slice(0, 8);
  return [hostname(), boot, pid, procStatOf(pid)?.startTime].join(" ");
}

const FORKED_WITHOUT_EXEC = 0x40;

function isSubshell(pid: number): boolean {
  const own = procStatOf(pid);
  if (!own || !(own.flags & FORKED_WITHOUT_EXEC)) return false;
  // Once its shell has gone, a subshell belongs to init, with all other orphans.
  const parent = procStatOf(own.parent);
  return parent?.session === own.session && parent.name === own.name;
}
