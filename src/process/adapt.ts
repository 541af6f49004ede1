import type { Instance, Process } from "./seam.js";

/** The same ranks, on which commands are started in another way. */
export function withSpawn(instance: Instance, spawn: Instance["spawn"]): Instance {
  const { inventory, overSsh } = instance;
  return { inventory, overSsh, expect: (ranks, bytes) => instance.expect?.(ranks, bytes), spawn };
}

/** The same process, but for `changes`. */
export function withChanges(process: Process, changes: Partial<Process>): Process {
  return {
    outcome: process.outcome,
    write: (chunk) => process.write(chunk),
    endInput: () => process.endInput(),
    pause: () => process.pause(),
    resume: () => process.resume(),
    resize: (size) => process.resize?.(size),
    cancel: () => process.cancel(),
    kill: (signal) => process.kill(signal),
    abandon: () => process.abandon(),
    ...changes,
  };
}
