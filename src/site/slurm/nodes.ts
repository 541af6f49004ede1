// Nodes come from scontrol, since sinfo lists only those that are in a partition.
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkHostCount, expandHostlist } from "../../hosts/expand.js";
import { checkHostName, firstLabel, type Host, withAltname } from "../../hosts/host.js";
import { sharingAltnames } from "../../hosts/match.js";
import { sortNames } from "../../hosts/sorted.js";
import { askSlurm, linesOf } from "./ask.js";

/** The time limit where we have the names already, and can do without scontrol's answer. */
const SHORT_MS = 5000;

export interface SlurmNode {
  readonly host: Host;
  readonly partitions: readonly string[];
  /** Those that are active. */
  readonly features: readonly string[];
  /** The parts of its state, such as `idle` and `drain`. */
  readonly flags: readonly string[];
}

export type Nodes = ReadonlyMap<string, SlurmNode>;

export async function listNodes(options: readonly string[] = [], limitMs?: number): Promise<Nodes> {
  const answer = await askSlurm("scontrol", ["--all", ...options, "show", "nodes"], limitMs);
  if (/^\s*($|No nodes)/.test(answer)) return new Map();
  // Not --oneliner, in which a reason or a comment could pass for a field.
  const nodes = answer.split(/\n\n(?=NodeName=)/).map(readNode);
  // An address that several nodes have is that of a gateway or a placeholder, and no name of theirs.
  const shared = sharingAltnames(nodes.map(({ host }) => host));
  return byName(
    nodes.map((node) =>
      shared.has(node.host) ? { ...node, host: { ...node.host, altname: undefined } } : node,
    ),
  );
}

/** With future nodes, and the cloud nodes that are powered down, which Slurm may name only in their partitions. */
export async function listHiddenNodesToo(): Promise<Nodes> {
  const [shown, partitions] = await Promise.all([listNodes(["--future"]), listPartitions()]);
  const cloud = [...partitions.values()]
    .flatMap((hostlist) => expandHostlist(hostlist, "site"))
    .filter((name) => !shown.has(name))
    .map((name) => ({
      host: hostNamed(name, shown),
      partitions: [],
      features: [],
      flags: ["cloud", "powered_down"],
    }));
  return byName([...shown.values(), ...cloud]);
}

/** The hostlist of each. */
export function listPartitions(): Promise<Map<string, string>> {
  return listHostlists("partition", /^PartitionName=(.*?) AllowGroups=.*? Nodes=(\S*)/);
}

/** The hostlist of each. */
export function listReservations(): Promise<Map<string, string>> {
  return listHostlists("reservation", /^ReservationName=(.*?) StartTime=.*? Nodes=(\S*)/);
}

async function listHostlists(kind: string, pattern: RegExp): Promise<Map<string, string>> {
  const hostlists = new Map<string, string>();
  for (const line of linesOf(await askSlurm("scontrol", ["--all", "--oneliner", "show", kind]))) {
    const [, name, hostlist = ""] = pattern.exec(line) ?? [];
    if (name !== undefined) hostlists.set(name, hostlist.replace("(null)", ""));
  }
  return hostlists;
}

function byName(list: readonly SlurmNode[]): Nodes {
  const nodes = new Map(list.map((node) => [node.host.name, node]));
  checkHostCount(nodes.size);
  return new Map(sortNames(nodes.keys()).map((name) => [name, nodes.get(name) as SlurmNode]));
}

function readNode(record: string): SlurmNode {
  const field = (pattern: RegExp): string | undefined =>
    pattern.exec(record)?.[1]?.trim().replace("(null)", "") || undefined;
  const [name, state] = [field(/^NodeName=(\S+)/), field(/^ {3}State=(\S+)/m)];
  if (!name || !state) throw invalid(`scontrol printed ${quoted(record)}, which is not a node`);
  const hostname = field(/^ {3}NodeAddr=\S* NodeHostName=(\S+)/m) ?? name;
  const host = {
    name: checkHostName(name),
    ...(firstLabel(hostname) === firstLabel(name) ? {} : { slurmHostname: checkHostName(hostname) }),
  };
  return {
    host: withAltname(host, field(/^ {3}NodeAddr=(\S+)/m)),
    partitions: field(/^ {3}Partitions=(.*)/m)?.split(",") ?? [],
    features: field(/^ {3}ActiveFeatures=(.*)/m)?.split(",") ?? [],
    // Before Slurm 21.08, a node that does not answer has a star.
    flags: state.toLowerCase().replace("*", "+not_responding").match(/\w+/g) ?? [],
  };
}

/** Each node once. A job's nodes are still of use where scontrol is missing, or its controller down. */
export async function describeNodes(names: readonly string[]): Promise<Host[]> {
  const known = await listNodes([], SHORT_MS).catch(() => undefined);
  return [...new Set(names)].map((name) => hostNamed(name, known));
}

/** With what scontrol said about it, if it is among the `known` nodes. */
export function hostNamed(name: string, known: Nodes | undefined): Host {
  return known?.get(name)?.host ?? { name: checkHostName(name) };
}
