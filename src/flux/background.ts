import type { CodedError } from "../base/errors.js";
import type { Command, Outcome, Started } from "../process/seam.js";
import { askForOutcomes, outcomeOfError } from "./failure.js";
import type { FluxInstance } from "./instance.js";
import { EXEC_FLAG, type ExecResponse } from "./rexec.js";

interface BackgroundOptions {
  waitable?: boolean | undefined;
  /** Options for flux-start. */
  extra?: Record<string, string> | undefined;
}

/** Starts a process that the broker holds on to. An outcome says why it did not start. */
export async function startInBackground(
  instance: FluxInstance,
  rank: number,
  command: Command,
  { waitable, extra }: BackgroundOptions,
): Promise<Started | Outcome> {
  const obstacle = instance.description.ours ? undefined : await instance.check(rank, command);
  if (obstacle) return obstacle;
  const payload = {
    cmd: instance.wireCommand(command, extra),
    flags: waitable ? EXEC_FLAG.waitable : 0,
    local_flags: 0,
  };
  try {
    const request = askForOutcomes(payload, instance.description.ours);
    const { pid = -1, cwd_missing } = await instance.call<ExecResponse>("exec", request, rank);
    return { pid, cwdMissing: cwd_missing === true };
  } catch (error) {
    return outcomeOfError(error as CodedError, rank, false);
  }
}
