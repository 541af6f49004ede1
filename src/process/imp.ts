import { basename } from "node:path";
import { deferred } from "../base/async.js";
import { helperCommand, runQuietly } from "./helper.js";
import type { Command, Instance, Process, ProcessListener } from "./seam.js";
import { SIGNAL } from "./signals.js";

/** The IMP that a command line starts with, if it does. */
export function impIn(argv: readonly string[]): string | undefined {
  return basename(argv[0] ?? "") === "flux-imp" ? argv[0] : undefined;
}

/** `instance.spawn`, for commands that may run under the IMP and so be out of a plain kill's reach. */
export function spawnMindingImp(
  instance: Instance,
  rank: number,
  command: Command,
  listener: ProcessListener,
): Process {
  const { imp } = command;
  if (imp === undefined) return instance.spawn(rank, command, listener);

  const started = deferred<number | undefined>();

  const process = instance.spawn(rank, command, {
    onStart: (info) => {
      started.resolve(info.pid);
      listener.onStart(info);
    },
    onOutput: (stream, chunk) => listener.onOutput(stream, chunk),
  });
  let ended = false;
  void process.outcome.then(() => {
    ended = true;
    started.resolve(undefined);
  });

  const kill = async (signal: number): Promise<void> => {
    process.cancel();
    const pid = await started.promise;
    if (ended) return;
    const argv = [imp, "kill", String(signal), String(pid)];
    const outcome = await runQuietly(instance, rank, {
      ...helperCommand(argv, command),
      cwd: command.cwd,
      urgent: true,
    });
    if (outcome.kind === "exited" && outcome.code === 0) return;
    // An IMP without `kill` forwards signals itself, and takes USR1 for KILL (RFC 15).
    await process.kill(signal === SIGNAL.KILL ? SIGNAL.USR1 : signal);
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
