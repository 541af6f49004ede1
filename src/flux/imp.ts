import { deferred } from "../base/async.js";
import { errand, runQuietly } from "../process/errand.js";
import type { Command, Delivery, Instance, Process, ProcessListener } from "../process/seam.js";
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

  const kill = async (signal: number): Promise<Delivery> => {
    process.cancel();
    const pid = await started.promise;
    if (ended) return "gone";
    const argv = [imp as string, "kill", String(signal), String(pid)];
    const outcome = await runQuietly(instance, rank, { ...errand(argv, command), cwd: command.cwd });
    if (outcome.kind === "exited" && outcome.code === 0) return "delivered";
    // An IMP without `kill` forwards signals itself, and takes USR1 for KILL (RFC 15).
    return process.kill(signal === SIGNAL.KILL ? SIGNAL.USR1 : signal);
  };
  return {
    outcome: process.outcome,
    write: (chunk) => process.write(chunk),
    endInput: () => process.endInput(),
    pause: () => process.pause(),
    resume: () => process.resume(),
    cancel: () => process.cancel(),
    abandon: () => process.abandon(),
    kill,
  };
}
