import { deferred, ignore } from "../base/async.js";
import { CodedError, causeOf } from "../base/errors.js";
import { printable } from "../base/text.js";
import { withChanges } from "../process/adapt.js";
import { internalCommand, runQuietly } from "../process/internal.js";
import type { Command, Delivery, Instance, Outcome, Process, ProcessListener } from "../process/seam.js";
import { SIGNAL } from "../process/signals.js";

/** Spawns a command that runs under `imp`, and so may be out of the reach of Flux's own kill. */
export function spawnUnderImp(
  instance: Instance,
  rank: number,
  { imp, ...command }: Command,
  listener: ProcessListener,
): Process {
  const started = deferred<number | undefined>();
  let ended = false;
  const process = instance.spawn(rank, command, {
    onStart: (info) => {
      started.resolve(info.pid);
      listener.onStart(info);
    },
    onOutput: (stream, chunk) => listener.onOutput(stream, chunk),
  });
  void process.outcome.then(() => {
    ended = true;
    started.resolve(undefined);
  });

  /** What became of a KILL that the IMP was left to forward. */
  let killing: Promise<Delivery> | undefined;
  const kill = async (signal: number): Promise<Delivery> => {
    process.cancel();
    const pid = await started.promise;
    if (ended) return "gone";
    const argv = [imp as string, "kill", String(signal), String(pid)];
    const ownKill = { ...internalCommand(argv, command), cwd: command.cwd };
    const { outcome: end, stderr } = await runQuietly(instance, rank, ownKill);
    if (end.kind === "exited" && end.code === 0) return "delivered";
    const said = printable(stderr.split("\n")[0] ?? "");
    // An IMP without `kill` forwards signals itself.
    const sending = signal === SIGNAL.KILL ? killThrough(process) : process.kill(signal);
    if (signal === SIGNAL.KILL) killing ??= sending;
    return sending.catch((error) => {
      throw said ? new CodedError("EPERM", `${causeOf(error)}; the IMP said: ${said}`) : error;
    });
  };
  // The command may have caught one of the signals that stand for KILL, and exited 0.
  const outcome = process.outcome.then(async (own): Promise<Outcome> => {
    const killed = !("message" in own) && (await killing?.catch(ignore)) === "delivered";
    return killed ? { kind: "signalled", signal: SIGNAL.KILL } : own;
  });
  return withChanges(process, { outcome, kill });
}

/**
 * The IMP takes USR1 for KILL (RFC 15), but that may reach only its child, while ALRM and TERM go to the child's
 * group. It ends with that child, so no signal waits for the answer to another.
 */
function killThrough(imp: Process): Promise<Delivery> {
  const first = imp.kill(SIGNAL.ALRM);
  for (const signal of [SIGNAL.TERM, SIGNAL.USR1]) imp.kill(signal).catch(ignore);
  return first;
}
