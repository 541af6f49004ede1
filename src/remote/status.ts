// What the host said, or why it could not be asked, as an outcome.
import { causeOf, codeOf } from "../base/errors.js";
import { directoryFailure, launchFailure } from "../process/outcome.js";
import type { Command, Outcome } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";
import { KeysRefused } from "../session/session.js";
import type { End, Failure } from "./messages.js";

const NOT_FOUND = "No such file or directory";

/** Why no executor could be started, as the command's outcome. Any other error makes the host "unreachable". */
export class Refusal extends Error {
  readonly outcome: Outcome;

  constructor(outcome: Extract<Outcome, { kind: "failed" | "unreachable" }>) {
    super(outcome.message);
    this.outcome = outcome;
  }
}

export function readStartError(error: unknown): Outcome {
  if (error instanceof Refusal) return error.outcome;
  const code = codeOf(error) ?? "EPERM";
  return {
    kind: "unreachable",
    message: causeOf(error),
    code,
    ...(error instanceof KeysRefused && { tookKeys: true }),
  };
}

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
