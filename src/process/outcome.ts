import type { Outcome } from "./seam.js";

export const EXIT_NO_HOST = 68;
export const EXIT_TIMED_OUT = 124;

export function launchFailure(code: string, cause: string): Outcome {
  return { kind: "failed", code, message: `error launching process: ${cause}` };
}

export function directoryFailure(cwd: string | undefined): Outcome {
  return { kind: "failed", code: "ENOTDIR", message: `cannot change to the directory ${cwd}` };
}

export function lost(cause: string): Outcome {
  return { kind: "lost", cause, message: `${cause}; the command may have run` };
}

export function exitCodeOf(outcome: Outcome): number {
  switch (outcome.kind) {
    case "exited":
      return outcome.code;
    case "signalled":
      return 128 + outcome.signal;
    case "failed":
      if (outcome.code === "ENOENT") return 127;
      return ["EACCES", "EPERM", "ENOEXEC"].includes(outcome.code) ? 126 : 1;
    case "unreachable":
    case "lost":
      return EXIT_NO_HOST;
    case "cancelled":
      return 1;
  }
}

export function fromWaitStatus(status: number): Outcome {
  const signal = status & 0x7f;
  return signal ? { kind: "signalled", signal } : { kind: "exited", code: (status >> 8) & 0xff };
}

/** Undefined unless the command is known to have ended. */
export function toWaitStatus(outcome: Outcome): number | undefined {
  if (outcome.kind === "exited") return outcome.code << 8;
  return outcome.kind === "signalled" ? outcome.signal : undefined;
}
