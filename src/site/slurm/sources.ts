// Slurm's nodes as groups: by partition, state, feature, reservation and job.
import { explain } from "../../base/errors.js";
import { ProgramFailed } from "../../base/program.js";
import { quoted } from "../../base/text.js";
import { expandHostlist } from "../../hosts/expand.js";
import type { Host } from "../../hosts/host.js";
import type { Group } from "../../hosts/language/scope.js";
import { checkGroupName, groupIn, lacking, NoGroup, type Source } from "../source.js";
import { askSlurm } from "./ask.js";
import { slurmJobNodes } from "./jobs.js";
import { hostNamed, listNodes, type SlurmNode } from "./nodes.js";

export const SLURM_SOURCES = ["partition", "state", "feature", "reservation", "job"] as const;
type Kind = (typeof SLURM_SOURCES)[number];

/** Only for listing. sinfo knows more states, and a name is not checked against these. */
const STATES = "allocated completing down drain drained draining fail idle maint mixed reserved".split(" ");

/** One reading of all nodes serves every group of a run. */
export class Slurm {
  #nodes: Promise<Map<string, SlurmNode>> | undefined;

  source(kind: Kind): Source {
    const attempt = <T>(work: () => Promise<T>): Promise<T> =>
      work().catch((error) => {
        throw error instanceof NoGroup ? error : explain(source.title, error);
      });
    const source: Source = {
      title: `Slurm's source ${kind}`,
      group: (name) => attempt(() => this.#group(source, kind, checkGroupName(source, name))),
      all: () => attempt(async () => inSlurm(source, "*", await this.#where(source, () => true))),
      list: () => attempt(async () => [...new Set(await this.#list(source, kind))]),
    };
    return source;
  }

  async #group(source: Source, kind: Kind, name: string): Promise<Group> {
    const hosts = await this.#members(source, kind, name);
    // A state may have no nodes, as when none is drained. Any other empty group does not exist.
    if (hosts.length === 0 && kind !== "state") throw lacking(source, name);
    return inSlurm(source, name, hosts);
  }

  async #members(source: Source, kind: Kind, name: string): Promise<Host[]> {
    switch (kind) {
      case "partition":
        return this.#where(source, ({ partitions }) => partitions.includes(name));
      case "feature":
        return this.#where(source, ({ features }) => features.includes(name));
      case "state": {
        const [found] = await Promise.all([nodesInState(source, name), this.#all(source)]);
        return Array.from(found.values(), ({ host }) => host);
      }
      case "reservation":
        return this.#describe(source, expandHostlist((await reservations()).get(name) ?? "", "site"));
      case "job":
        return this.#describe(source, await slurmJobNodes(name));
    }
  }

  async #list(source: Source, kind: Kind): Promise<string[]> {
    if (kind === "reservation") return [...(await reservations()).keys()];
    if (kind === "job") return askSlurm("squeue", ["--noheader", "--all", "--states=running", "--format=%i"]);
    const nodes = [...(await this.#all(source)).values()];
    if (kind === "state") return STATES;
    return nodes.flatMap((node) => (kind === "partition" ? node.partitions : node.features));
  }

  async #all(source: Source): Promise<Map<string, SlurmNode>> {
    this.#nodes ??= listNodes([]);
    const nodes = await this.#nodes;
    if (nodes.size === 0) throw lacking(source, "*");
    return nodes;
  }

  async #where(source: Source, test: (node: SlurmNode) => boolean): Promise<Host[]> {
    return [...(await this.#all(source)).values()].filter(test).map(({ host }) => host);
  }

  async #describe(source: Source, names: readonly string[]): Promise<Host[]> {
    const nodes = await this.#all(source);
    return names.map((name) => hostNamed(name, nodes));
  }
}

/** All five sources name nodes alike, so they count as one origin. */
function inSlurm(source: Source, name: string, hosts: Host[]): Group {
  return { ...groupIn(source, name, hosts), origin: "Slurm" };
}

async function nodesInState(source: Source, state: string): Promise<Map<string, SlurmNode>> {
  try {
    return await listNodes([`--states=${state}`]);
  } catch (error) {
    if (!(error instanceof ProgramFailed && /invalid.*state|valid states/i.test(error.stderr))) throw error;
    throw new NoGroup(
      `${source.title} has no state ${quoted(state)}; it has ${STATES.join(", ")}, and those of sinfo -t`,
    );
  }
}

/** The hostlist of each reservation. */
async function reservations(): Promise<Map<string, string>> {
  const lines = await askSlurm("scontrol", ["--oneliner", "show", "reservation"]);
  const rows = lines.map((line) => /^ReservationName=(\S+) .*? Nodes=(\S*)/.exec(line));
  return new Map(
    rows.flatMap((row) => (row ? [[row[1] as string, (row[2] as string).replace("(null)", "")]] : [])),
  );
}
