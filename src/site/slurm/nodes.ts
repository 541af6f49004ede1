import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { checkHostCount } from "../../hosts/expand.js";
import { checkHostName, firstLabel, type Host } from "../../hosts/host.js";
import { sortNames } from "../../hosts/sorted.js";
import { askSlurm } from "./ask.js";

/** The time limit where we have the names already, and can do without sinfo's answer. */
const SHORT_MS = 5000;

export interface SlurmNode {
  readonly host: Host;
  readonly partitions: string[];
  /** Those that are active. */
  readonly features: readonly string[];
}

/** The nodes that sinfo gives with these arguments, by name. */
export async function listNodes(
  filter: readonly string[],
  limitMs?: number,
): Promise<Map<string, SlurmNode>> {
  const args = ["--noheader", "--all", "--Node", "--format=%N|%n|%R|%b", ...filter];
  const nodes = new Map<string, SlurmNode>();
  for (const line of await askSlurm("sinfo", args, limitMs)) {
    const [name = "", hostname, partition = "", features] = line.trim().split("|");
    if (!hostname || features === undefined)
      throw invalid(`sinfo printed ${quoted(line)}, which is not a node`);
    const node = nodes.get(name) ?? {
      host: hostOf(name, hostname),
      partitions: [],
      features: features === "(null)" ? [] : features.split(","),
    };
    node.partitions.push(partition);
    checkHostCount(nodes.set(name, node).size);
  }
  return new Map(sortNames(nodes.keys()).map((name) => [name, nodes.get(name) as SlurmNode]));
}

function hostOf(name: string, hostname: string): Host {
  const differs = firstLabel(hostname) !== firstLabel(name) && hostname !== "(null)";
  return { name: checkHostName(name), ...(differs ? { slurmHostname: checkHostName(hostname) } : {}) };
}

/** Each node once. A job's nodes are still of use where sinfo is missing, or its controller down. */
export async function describeNodes(names: readonly string[]): Promise<Host[]> {
  const known = await listNodes([], SHORT_MS).catch(() => undefined);
  return [...new Set(names)].map((name) => hostNamed(name, known));
}

/** With what sinfo said about it, if it is among the `known` nodes. */
export function hostNamed(name: string, known: ReadonlyMap<string, SlurmNode> | undefined): Host {
  return known?.get(name)?.host ?? { name: checkHostName(name) };
}
