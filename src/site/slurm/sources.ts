// Slurm's nodes as groups: by partition, state, feature, reservation and job.
import { explain } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { expandHostlist } from "../../hosts/expand.js";
import type { Host } from "../../hosts/host.js";
import type { Group } from "../../hosts/language/scope.js";
import { sortNames } from "../../hosts/sorted.js";
import { checkGroupName, groupIn, lacking, NoGroup, type Source } from "../source.js";
import { ofRunningJobs, slurmJobNodes } from "./jobs.js";
import {
  hostNamed,
  listHiddenNodesToo,
  listNodes,
  listPartitions,
  listReservations,
  type Nodes,
  type SlurmNode,
} from "./nodes.js";
import { findState, USUAL_STATES } from "./states.js";

export const SLURM_SOURCES = ["partition", "state", "feature", "reservation", "job"] as const;
type Kind = (typeof SLURM_SOURCES)[number];

/** One reading of all nodes serves every group of a run. */
export class Slurm {
  #nodes: Promise<Nodes> | undefined;

  source(kind: Kind): Source {
    const attempt = <T>(work: () => Promise<T>): Promise<T> =>
      work().catch((error) => {
        throw error instanceof NoGroup ? error : explain(source.title, error);
      });
    const source: Source = {
      title: `Slurm's source ${kind}`,
      group: (name) => attempt(async () => inSlurm(source, name, await this.#members(source, kind, name))),
      all: () => attempt(async () => inSlurm(source, "*", await this.#everyHost(source, kind))),
      list: () => attempt(async () => [...new Set(await this.#list(source, kind))]),
    };
    return source;
  }

  /** Undefined if there is no such group. One that Slurm knows by name may be empty. */
  async #members(source: Source, kind: Kind, name: string): Promise<Host[] | undefined> {
    switch (kind) {
      case "partition": {
        const hosts = where(await this.#all(source), ({ partitions }) => partitions.includes(name));
        return hosts.length > 0 || (await listPartitions()).get(name) === "" ? hosts : undefined;
      }
      case "feature": {
        const hosts = where(await this.#all(source), ({ features }) => features.includes(name));
        return hosts.length > 0 ? hosts : undefined;
      }
      case "state": {
        const state = await findState(checkGroupName(source, name));
        if (state) return where(await (state.hidden ? listHiddenNodesToo() : this.#all(source)), state.has);
        throw new NoGroup(
          `${source.title} has no state ${quoted(name)}; it has ${USUAL_STATES.join(", ")}, and those of sinfo -t`,
        );
      }
      case "reservation": {
        const hostlist = (await listReservations()).get(name);
        return hostlist === undefined ? undefined : this.#describe(source, expandHostlist(hostlist, "site"));
      }
      case "job": {
        const names = await slurmJobNodes(name);
        return names.length > 0 ? this.#describe(source, names) : undefined;
      }
    }
  }

  async #everyHost(source: Source, kind: Kind): Promise<Host[] | undefined> {
    if (kind === "job" || kind === "reservation") {
      const hostlists = kind === "job" ? await ofRunningJobs("%N") : (await listReservations()).values();
      const names = new Set([...hostlists].flatMap((hostlist) => expandHostlist(hostlist, "site")));
      return this.#describe(source, sortNames(names));
    }
    // A node in no partition is often a login node or the controller, which -a must not take in.
    const loose = kind === "state" || kind === "feature";
    const hosts = where(await this.#all(source), ({ partitions }) => loose || partitions.length > 0);
    return hosts.length > 0 ? hosts : undefined;
  }

  async #list(source: Source, kind: Kind): Promise<string[]> {
    if (kind === "reservation") return [...(await listReservations()).keys()];
    if (kind === "job") return ofRunningJobs("%i");
    const nodes = [...(await this.#all(source)).values()];
    if (kind === "state") return USUAL_STATES;
    return nodes.flatMap((node) => (kind === "partition" ? node.partitions : node.features));
  }

  async #all(source: Source): Promise<Nodes> {
    this.#nodes ??= listNodes();
    const nodes = await this.#nodes;
    if (nodes.size === 0) throw lacking(source, "*");
    return nodes;
  }

  async #describe(source: Source, names: readonly string[]): Promise<Host[]> {
    const nodes = await this.#all(source);
    return names.map((name) => hostNamed(name, nodes));
  }
}

function where(nodes: Nodes, test: (node: SlurmNode) => boolean): Host[] {
  return [...nodes.values()].filter(test).map(({ host }) => host);
}

/** All five sources name nodes alike, so they count as one origin. */
function inSlurm(source: Source, name: string, hosts: Host[] | undefined): Group {
  if (!hosts) throw lacking(source, name);
  return { ...groupIn(source, name, hosts), origin: "Slurm" };
}
