// What is run on the hosts to boot Flux.
import { surroundings } from "../exec/command.js";
import type { Command, Instance } from "../process/seam.js";
import ATTEND from "./host/attend.py";

/** A broker that saw these would take itself for part of the caller's own job. */
const ENVIRONMENT = [
  ...["URI", "JOB_*", "TASK_*", "KVS_NAMESPACE", "PMI_*"].map((name) => `-FLUX_${name}`),
  "-PMI*",
  "FLUX_PMI_CLIENT_METHODS=simple",
];

export type Surroundings = Omit<Command, "argv">;

/** The environment and directory of the brokers, and of the relays to rank 0. */
export function fluxSurroundings({ overSsh }: Instance): Surroundings {
  return surroundings({ env: ENVIRONMENT, cwd: "none" }, overSsh);
}

/** The command of each rank's broker. Once all have joined, rank 0 prints `token` among its log. */
export function brokerCommands(
  { inventory: { hosts }, overSsh }: Instance,
  shared: Surroundings,
  fluxOptions: readonly string[],
  token: string,
): Command[] {
  // Flux runs this on rank 0 once every broker has joined, and shuts down when it ends.
  const firstProgram = ["--", "/bin/sh", "-c", 'echo "$0"; read -r _; exit 0', token];
  const hasNetwork = fluxOptions.some((option) => option.includes("tbon.interface-hint="));
  const loopback = overSsh || hasNetwork ? [] : ["-Stbon.interface-hint=lo"];
  return hosts.map(({ name }, rank) => ({
    ...shared,
    argv: [
      "flux",
      "python",
      "-c",
      ATTEND,
      `-Shostname=${name}`,
      ...loopback,
      ...fluxOptions,
      ...firstProgram,
    ],
    rankEnv: { PMI_RANK: String(rank), PMI_SIZE: String(hosts.length) },
    // If the launcher is lost, attend.py still has to stop its broker and remove its files.
    outlive: true,
  }));
}
