import { directoryFailure, launchFailure } from "../process/outcome.js";
import type { Command, Outcome } from "../process/seam.js";
import { findSignal, SIGNAL } from "../process/signals.js";

export interface ExitReport {
  /** The shell's `$?`. */
  status: number;
  /** The shell printed its notice of a death by signal. */
  noticed: boolean;
  /** What `kill -l` calls the status. */
  name: string;
}

/** Tells `exit 143` from SIGTERM. `sent` holds the signals that we delivered. */
export function readExit({ status, noticed, name }: ExitReport, sent: ReadonlySet<number>): Outcome {
  const signal = findSignal(name) ?? status & 0x7f;
  // ksh93 adds 256 for a signal, which no exit code can reach.
  if (status > 255 || (status > 128 && noticed)) return { kind: "signalled", signal };
  // No shell prints a notice for these two, so all there is to go by is whether one was sent.
  const silent = signal === SIGNAL.INT || signal === SIGNAL.PIPE;
  return status > 128 && silent && sent.has(signal)
    ? { kind: "signalled", signal }
    : { kind: "exited", code: status };
}

/** `why` is what the launch script reported: a check that failed, or the status of its `exec`. */
export function readFailure(why: string | undefined, moved: boolean, command: Command): Outcome {
  if (why === "ENOENT" && moved && /^[^/].*\//.test(command.argv[0] ?? "")) {
    return launchFailure("ENOENT", ` (it was looked for in /tmp, as the host lacks ${command.cwd})`);
  }
  if (why === "directory") return directoryFailure(command.cwd);
  if (why === "ENOENT" || why === "127") return launchFailure("ENOENT");
  return launchFailure(why === "EACCES" ? why : "ENOEXEC");
}
