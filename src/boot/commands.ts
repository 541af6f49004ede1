// What is run on the hosts to boot Flux.
import { parseDuration } from "../base/duration.js";
import { invalid } from "../base/errors.js";
import { surroundings } from "../exec/command.js";
import CLIENT from "../flux/host/client.py";
import { foldHostlist } from "../hosts/fold.js";
import type { Command, Instance } from "../process/seam.js";
import ATTEND from "./host/attend.py";
import BEAT from "./host/beat.py";
import LOGOUT from "./host/logout.py";

/** A broker that saw these would take itself for part of the caller's own job. */
const ENVIRONMENT = [
  ...["URI", "JOB_*", "TASK_*", "KVS_NAMESPACE", "PMI_*"].map((name) => `-FLUX_${name}`),
  "-PMI*",
  "FLUX_PMI_CLIENT_METHODS=simple",
];

/** Linux takes no argument of 128 KiB. */
const LONGEST_HOSTLIST = 120_000;

/** Flux's own 20 s would drop a host that is only busy. */
const TIMEOUT = { attribute: "tbon.tcp_user_timeout", seconds: 60 };

/** A broker that hears nothing of rank 0 is ended only well after Flux would have given up on its link. */
const SILENCE_PER_TIMEOUT = 1.5;
const SHORTEST_SILENCE_SECONDS = 6;

export type Surroundings = Omit<Command, "argv">;

/** The environment and directory of the brokers, and of the relays to rank 0. */
export function fluxSurroundings({ overSsh }: Instance): Surroundings {
  return surroundings({ env: ENVIRONMENT, cwd: "none" }, overSsh);
}

/** The arguments of `flux start` before its command: ours, and the user's. Throws for what no broker would take. */
export function brokerOptions({ inventory, overSsh }: Instance, given: readonly string[]): string[] {
  if (given.some((option) => !/^-[^-]|^--./.test(option)))
    throw invalid("--flux-option takes an option with its value in one word, as in -Stbon.topo=kary:8");
  // Without it, each broker asks for the name of every other.
  const hostlist = foldHostlist(inventory.hosts.map(({ name }) => name));
  if (Buffer.byteLength(hostlist) > LONGEST_HOSTLIST)
    throw invalid("the hosts' names are too many and too unlike to give to Flux; number them, or sort them");
  const ours = {
    [TIMEOUT.attribute]: `${TIMEOUT.seconds}s`,
    ...(!overSsh && { "tbon.interface-hint": "lo" }),
  };
  const defaults = Object.entries(ours).filter(([name]) => valueIn(given, name) === undefined);
  // `flux start` would split it at its commas, but gives the broker whatever follows `--` as it is.
  const last = valueIn(given, "hostlist") === undefined ? [`-Shostlist=${hostlist}`] : [];
  return [...defaults.map(([name, value]) => `-S${name}=${value}`), ...given, "--", ...last];
}

/** The command of each rank's broker. Once all have joined, rank 0 prints `token` among its log. */
export function brokerCommands(
  { inventory: { hosts } }: Instance,
  shared: Surroundings,
  options: readonly string[],
  token: string,
): Command[] {
  const attend = [
    "flux",
    "python",
    "-c",
    [CLIENT, BEAT, LOGOUT, ATTEND].join("\n"),
    String(silenceOf(options)),
  ];
  // Flux runs this on rank 0 once every broker has joined, and shuts down when it ends.
  const firstProgram = ["/bin/sh", "-c", 'echo "$0"; read -r _; exit 0', token];
  return hosts.map(({ name }, rank) => ({
    ...shared,
    argv: [...attend, `-Shostname=${name}`, ...options, ...firstProgram],
    rankEnv: { PMI_RANK: String(rank), PMI_SIZE: String(hosts.length) },
    // If the launcher is lost, attend.py still has to stop its broker and remove its files.
    outlive: true,
  }));
}

function valueIn(options: readonly string[], attribute: string): string | undefined {
  const starts = [`-S${attribute}=`, `--setattr=${attribute}=`];
  return options
    .findLast((option) => starts.some((start) => option.startsWith(start)))
    ?.split("=")
    .at(-1);
}

/** In seconds. */
function silenceOf(options: readonly string[]): number {
  let { seconds } = TIMEOUT;
  try {
    seconds = parseDuration(valueIn(options, TIMEOUT.attribute) ?? "") / 1000;
  } catch {
    // It is 0, for the system's own limit, or else Flux will refuse it.
  }
  return Math.max(SHORTEST_SILENCE_SECONDS, SILENCE_PER_TIMEOUT * seconds);
}
