import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";

// Signal numbers in this program are Linux's, as on Flux's wire. They go to and from hosts by name.
const TABLE = [
  ["HUP", "Hangup"],
  ["INT", "Interrupt"],
  ["QUIT", "Quit"],
  ["ILL", "Illegal instruction"],
  ["TRAP", "Trace/breakpoint trap"],
  ["ABRT", "Aborted"],
  ["BUS", "Bus error"],
  ["FPE", "Floating point exception"],
  ["KILL", "Killed"],
  ["USR1", "User defined signal 1"],
  ["SEGV", "Segmentation fault"],
  ["USR2", "User defined signal 2"],
  ["PIPE", "Broken pipe"],
  ["ALRM", "Alarm clock"],
  ["TERM", "Terminated"],
  ["STKFLT", "Stack fault"],
  ["CHLD", "Child exited"],
  ["CONT", "Continued"],
  ["STOP", "Stopped (signal)"],
  ["TSTP", "Stopped"],
  ["TTIN", "Stopped (tty input)"],
  ["TTOU", "Stopped (tty output)"],
  ["URG", "Urgent I/O condition"],
  ["XCPU", "CPU time limit exceeded"],
  ["XFSZ", "File size limit exceeded"],
  ["VTALRM", "Virtual timer expired"],
  ["PROF", "Profiling timer expired"],
  ["WINCH", "Window changed"],
  ["IO", "I/O possible"],
  ["PWR", "Power failure"],
  ["SYS", "Bad system call"],
] as const;

export const SIGNAL = { HUP: 1, INT: 2, KILL: 9, USR1: 10, PIPE: 13, ALRM: 14, TERM: 15 } as const;

/** How long a process gets to end by itself, before the next harder step. */
export const GRACE_MS = 2000;

const FIRST_REAL_TIME = 34;
export const LAST_SIGNAL = 64;

export function findSignal(name: string): number | undefined {
  const at = TABLE.findIndex(([known]) => known === name);
  return at < 0 ? undefined : at + 1;
}

/** Takes `15`, `TERM` or `SIGTERM`. */
export function parseSignal(signal: string | number): number {
  const text = String(signal);
  const number = /^\d+$/.test(text) ? Number(text) : findSignal(text.toUpperCase().replace(/^SIG/, ""));
  if (number !== undefined && number <= LAST_SIGNAL) return number;
  throw invalid(
    `${quoted(text)} is not a signal; give a name such as TERM, or a number up to ${LAST_SIGNAL}`,
  );
}

export function signalName(signal: number): string {
  return `SIG${TABLE[signal - 1]?.[0] ?? signal}`;
}

/** What follows the `-` of a shell's `kill`. Not every shell has a name for STKFLT. */
export function killOperand(signal: number): string {
  const name = TABLE[signal - 1]?.[0];
  return name === undefined || name === "STKFLT" ? String(signal) : name;
}

/** The words of strsignal(3). */
export function describeSignal(signal: number): string {
  if (signal >= FIRST_REAL_TIME) return `Real-time signal ${signal - FIRST_REAL_TIME}`;
  return TABLE[signal - 1]?.[1] ?? `Unknown signal ${signal}`;
}

/** The signals with which one asks for an end. */
export function endsProcesses(signal: number): boolean {
  return ["SIGHUP", "SIGINT", "SIGQUIT", "SIGKILL", "SIGTERM"].includes(signalName(signal));
}
