import type { CodedError } from "../base/errors.js";
import type { Command, Outcome, Started, StreamName } from "../process/seam.js";
import { askForOutcomes, outcomeOfError } from "./failure.js";
import type { FluxInstance } from "./instance.js";
import {
  decodeIo,
  EXEC_FLAG,
  type ExecResponse,
  type ProcessName,
  type ProcessRow,
  type WireIo,
} from "./rexec.js";

interface BackgroundOptions {
  waitable?: boolean | undefined;
  /** Options for flux-start. */
  extra?: Record<string, string> | undefined;
}

export interface Waited {
  status: number;
  output: [StreamName, Buffer][];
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
    const { pid = -1, cwd_missing } = await instance.client.call<ExecResponse>(
      `${instance.service}.exec`,
      askForOutcomes(payload, instance.description.ours),
      rank,
    );
    return { pid, cwdMissing: cwd_missing === true };
  } catch (error) {
    return outcomeOfError(error as CodedError, rank, false);
  }
}

export async function listProcesses({ client, service }: FluxInstance, rank: number): Promise<ProcessRow[]> {
  return (await client.call<{ procs: ProcessRow[] }>(`${service}.list`, {}, rank)).procs ?? [];
}

export async function killProcess(
  { client, service }: FluxInstance,
  rank: number,
  name: ProcessName,
  signum: number,
): Promise<void> {
  await client.call(`${service}.kill`, { ...name, signum }, rank);
}

export async function waitForProcess(
  { client, service }: FluxInstance,
  rank: number,
  name: ProcessName,
): Promise<Waited> {
  const { status, output = [] } = await client.call<{ status: number; output: WireIo[] }>(
    `${service}.wait`,
    name,
    rank,
  );
  if (typeof status !== "number") throw new Error("the broker sent no status");
  return { status, output: output.map((io) => [io.stream === "stdout" ? "stdout" : "stderr", decodeIo(io)]) };
}
