import type { Instance } from "./seam.js";

/** The same ranks, on which commands are started in another way. */
export function withSpawn(instance: Instance, spawn: Instance["spawn"]): Instance {
  const { inventory, overSsh } = instance;
  return { inventory, overSsh, expect: (ranks) => instance.expect?.(ranks), spawn };
}
