// `--audit`: syslog is told who runs what, on this machine and then on each host, before the command is sent there.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { onAbort } from "../../base/async.js";
import { causeOf } from "../../base/errors.js";
import { printable } from "../../base/text.js";
import { whoRuns } from "../../base/who.js";
import { internalCommand } from "../../process/internal.js";
import type { Outcome } from "../../process/seam.js";
import type { Audit, Plan } from "../plan.js";
import { Task } from "../task.js";
import { auditLines } from "./lines.js";
import LOG from "./log.sh";

/** A daemon that has stopped reading would make `logger` wait for good. */
const LOG_MS = 20_000;

/** `what` says what is run. Its longest fields should come last, since a very long record is cut. */
export function auditOf(plan: Plan, what: Readonly<Record<string, unknown>>): Audit {
  const id = randomBytes(6).toString("hex");
  const { user, sudoUser, launcher } = whoRuns();
  const lines = auditLines(id, { user, sudo_user: sudoUser, from: launcher, ...what });
  const command = internalCommand(logging(lines), plan.command);
  const onHosts = { ...plan, instance: plan.login, command, timeout: LOG_MS };
  let here: Promise<Outcome | undefined> | undefined;
  return async (rank, stopped) => {
    here ??= logHere([...lines, ...hostLines(id, plan)]);
    return (await here) ?? (rank === undefined ? undefined : logOnHost(onHosts, rank, stopped));
  };
}

function hostLines(id: string, { instance, ranks }: Plan): string[] {
  return auditLines(id, { count: ranks.length, hosts: instance.inventory.foldSorted(ranks) });
}

function logging(lines: readonly string[]): [string, ...string[]] {
  return ["/bin/sh", "-c", LOG, "sh", ...lines];
}

function logHere(lines: readonly string[]): Promise<Outcome | undefined> {
  const [program, ...args] = logging(lines);
  return new Promise((resolve) =>
    execFile(program, args, { timeout: LOG_MS, cwd: "/" }, (error, _, stderr) => {
      const cause = error?.killed ? "syslog does not answer" : stderr || causeOf(error);
      resolve(error ? refusal("the machine that runs flux-exec", cause) : undefined);
    }),
  );
}

async function logOnHost(plan: Plan, rank: number, stopped: AbortSignal): Promise<Outcome | undefined> {
  let said = "";
  const onOutput = (_rank: number, _stream: string, chunk: Buffer): undefined => {
    said = (said + chunk).slice(-500);
  };
  if (stopped.aborted) return { kind: "cancelled" };
  const task = new Task(plan, rank, undefined, { onOutput });
  const { outcome, timedOut } = await task.report.finally(onAbort(stopped, () => task.process.abandon()));
  if (stopped.aborted) return { kind: "cancelled" };
  if (outcome.kind === "unreachable") return outcome;
  // The user's own command has not been sent.
  if (outcome.kind === "lost") return { kind: "unreachable", code: "ECONNRESET", message: outcome.cause };
  if (outcome.kind === "exited" && outcome.code === 0) return undefined;
  const cause = timedOut ? "syslog does not answer" : "message" in outcome ? outcome.message : said;
  return refusal("the host", cause || "its logger failed");
}

function refusal(where: string, cause: string): Outcome {
  return {
    kind: "failed",
    code: "EIO",
    message: `not run, since ${where} cannot log it for --audit: ${printable(cause.trim())}`,
  };
}
