// What pdsh's modules do to its list of hosts: genders or dsh's groups, and Slurm.
import { existsSync } from "node:fs";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { readHostsFile } from "../../hosts/file.js";
import type { Host } from "../../hosts/host.js";
import { Inventory } from "../../hosts/inventory.js";
import { Evaluation } from "../../hosts/language/evaluate.js";
import { IdSet } from "../../idset/idset.js";
import { dshFolders, gendersPath } from "../../site/pdsh.js";
import { Site } from "../../site/site.js";
import type { PdshArguments } from "./arguments.js";
import { findIn, readFile, type Warn } from "./files.js";
import { queryGenders } from "./query.js";

export interface Target {
  readonly name: string;
  readonly user?: string | undefined;
  /** `USER@NAME` in a file is one name to pdsh, which labels the output with it. */
  readonly label?: string | undefined;
  /** How it is reached, such as `ssh` or `exec`. */
  readonly type?: string | undefined;
  /** Its other name in genders, under which it is left out and protected too. */
  readonly other?: string | undefined;
  /** The name that it had before genders swapped the two. */
  readonly listedAs?: string | undefined;
}

export const MODULES = ["genders", "dshgroup", "slurm"];

/** Which of the two modules has `-g` and `-X`. */
function groupModule(args: PdshArguments): "genders" | "dshgroup" {
  const asked = (args.values("M").at(-1) ?? process.env.PDSH_MISC_MODULES ?? "").split(",").filter(Boolean);
  const lacking = asked.find((name) => !MODULES.includes(name));
  if (lacking)
    throw invalid(`the module ${quoted(lacking)} is not supported; those are ${MODULES.join(", ")}`);
  const chosen = asked.find((name) => name === "genders" || name === "dshgroup");
  return chosen ?? (args.has("F") || existsSync(gendersPath()) ? "genders" : "dshgroup");
}

/** `listed` is what `-w` has named. The result is undefined if nothing names any host. */
export async function applyModules(
  args: PdshArguments,
  listed: Target[] | undefined,
  fallback: () => Promise<Target[] | undefined>,
  warn: Warn,
): Promise<Target[] | undefined> {
  const site = new Site({ warn, note: () => undefined });
  const namesOf = async (source: string, groups: readonly string[]): Promise<string[]> => {
    const names: string[] = [];
    for (const group of groups) {
      const hosts = await new Evaluation(warn).hostsOf(await site.group(`${source}:${group}`));
      for (const { name } of hosts) names.push(name);
    }
    return names;
  };
  const list = (letter: string): string[] =>
    args.values(letter).flatMap((value) => value.split(",").filter(Boolean));
  const ofDsh = (groups: readonly string[]): string[] =>
    groups.flatMap((group) => readFile(findIn(dshFolders(), group), warn, dshFolders()));
  const usesGenders = groupModule(args) === "genders";
  const [all, groups] = [args.has("a") || args.has("A"), list("g")];
  if (all && args.has("g")) throw invalid("Do not specify -A or -a with -g");
  const jobs = list("j").map((job) => (job === "all" ? "*" : job));
  const added = [
    ...(usesGenders ? [] : all && !listed ? await namesOf("dsh", ["*"]) : ofDsh(groups)),
    ...(await namesOf("job", jobs)),
    ...(await namesOf(
      "partition",
      list("P").map((name) => name.replace(/\*$/, "")),
    )),
  ];
  const adds = ["j", "P", ...(usesGenders ? [] : ["g", "a", "A"])].some(args.has);
  let targets = adds
    ? [...(listed ?? []), ...inOrder([...new Set(added)]).map((name) => ({ name }))]
    : listed;
  if (!targets && !(usesGenders && (all || args.has("g")))) targets = await fallback();
  const { SLURM_JOBID } = process.env;
  if (!targets && SLURM_JOBID && !all && !args.has("g"))
    targets = (await namesOf("job", [SLURM_JOBID])).map((name) => ({ name }));
  if (args.has("C")) targets = keeping(targets, await namesOf("feature", list("C")), true);
  if (usesGenders) return applyGenders(args, await readGenders(args, warn), targets, list);
  return keeping(targets, ofDsh(list("X")), false);
}

function keeping(
  targets: Target[] | undefined,
  names: readonly string[],
  isKept: boolean,
): Target[] | undefined {
  const set = new Set(names);
  return targets?.filter(({ name }) => set.has(name) === isKept);
}

/** By what comes before the last number, and then by that. */
function inOrder(names: readonly string[]): string[] {
  const keyed = names.map((name) => ({
    name,
    stem: name.replace(/\d+$/, ""),
    number: Number(/\d*$/.exec(name)?.[0]),
  }));
  return keyed
    .sort((a, b) => (a.stem === b.stem ? a.number - b.number : a.stem < b.stem ? -1 : 1))
    .map(({ name }) => name);
}

async function readGenders(args: PdshArguments, warn: Warn): Promise<Inventory> {
  const path = gendersPath(args.values("F").at(-1));
  const isNeeded = [..."FgXaAi"].some(args.has);
  return isNeeded || existsSync(path)
    ? readHostsFile(path, warn, { format: "genders", mayBeEmpty: true })
    : new Inventory([]);
}

function applyGenders(
  args: PdshArguments,
  genders: Inventory,
  listed: Target[] | undefined,
  list: (letter: string) => string[],
): Target[] | undefined {
  const { hosts, groups } = genders;
  const hostsOf = (queries: readonly string[]): Host[] =>
    Array.from(
      queries.reduce((ranks, query) => ranks.unionInPlace(queryGenders(genders, query)), new IdSet()),
      (rank) => hosts[rank] as Host,
    );
  const bothNames = (those: Host[]): string[] =>
    those.flatMap(({ name, altname }) => (altname ? [name, altname] : [name]));
  if (!listed && ![..."gaA"].some(args.has)) return undefined;
  let targets: Target[] | undefined =
    listed ?? inOrder(hosts.map(({ name }) => name)).map((name) => ({ name }));
  if (args.has("g")) {
    // pdsh sorts here, which `%n` shows.
    const found = new Map(
      keeping(targets, bothNames(hostsOf(list("g"))), true)
        ?.reverse()
        .map((one) => [one.name, one]),
    );
    targets = inOrder([...found.keys()]).map((name) => found.get(name) as Target);
  }
  targets = keeping(
    targets,
    bothNames(hostsOf([...list("X"), ...(args.has("a") ? ["pdsh_all_skip"] : [])])),
    false,
  );

  const byName = new Map<string, { host: Host; way?: string }>();
  for (const host of hosts)
    for (const name of bothNames([host]))
      if (name === host.name || !byName.has(name)) byName.set(name, { host });
  for (const [group, ranks] of groups)
    for (const rank of group.startsWith("pdsh_rcmd_type=") ? ranks : [])
      for (const name of bothNames([hosts[rank] as Host]))
        Object.assign(byName.get(name) ?? {}, { way: group.replace(/^.*?=/, "") });
  // Hosts that genders itself has listed go by their second names, and -i turns that around.
  const swaps = (listed === undefined) !== args.has("i");
  return targets?.map((target) => {
    const { host, way = "" } = byName.get(target.name) ?? {};
    const [, user, type] = /^(?:(.+)@)?(.*)$/.exec(way) ?? [];
    const other = host?.name === target.name ? host.altname : host?.name;
    return {
      ...target,
      name: (swaps && other) || target.name,
      user: target.user ?? user,
      type: target.type ?? (type || undefined),
      other: swaps && other ? target.name : other,
      listedAs: target.name,
    };
  });
}
