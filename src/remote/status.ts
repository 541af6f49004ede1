import { directoryFailure, launchFailure } from "../process/outcome.js";
import type { Command, Outcome } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";
import type { End, Failure } from "./messages.js";

const NOT_FOUND = "No such file or directory";

/** `sent` holds the signals that reached the command. */
export function readEnd(end: End, sent: ReadonlySet<number>): Outcome {
  if (end.type === "exited") return { kind: "exited", code: end.code };
  if (end.type === "killed") return { kind: "signalled", signal: end.signal };
  // A shell prints a notice for a death by any signal but these two. For them, all we know is whether we sent one.
  const { status } = end;
  const signal = status - 128;
  const untold = signal === SIGNAL.INT || signal === SIGNAL.PIPE;
  return untold && sent.has(signal) ? { kind: "signalled", signal } : { kind: "exited", code: status };
}

export function readFailure({ why, moved, text }: Failure, { argv, cwd }: Command): Outcome {
  if (why === "directory") return directoryFailure(cwd);
  if (why === "ENOENT" || why === "127") {
    const elsewhere = moved && /^[^/].*\//.test(argv[0] ?? "");
    return launchFailure(
      "ENOENT",
      elsewhere ? `${NOT_FOUND} (it was looked for in /tmp, as the host lacks ${cwd})` : NOT_FOUND,
    );
  }
  if (why === "EACCES") return launchFailure(why, "Permission denied");
  // The host is short of something, which is no fault of the program's.
  if (/^(EAGAIN|ENOMEM|E[MN]FILE|ENOSPC)$/.test(why)) return launchFailure(why, text);
  return launchFailure("ENOEXEC", why === "ENOEXEC" || !text ? "The program cannot be executed" : text);
}
