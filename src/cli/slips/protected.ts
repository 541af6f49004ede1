import { ignore } from "../../base/async.js";
import { explain } from "../../base/errors.js";
import type { Placement } from "../../exec/plan.js";
import type { Host } from "../../hosts/host.js";
import type { Inventory } from "../../hosts/inventory.js";
import { Evaluation } from "../../hosts/language/evaluate.js";
import { parseExpression } from "../../hosts/language/parse.js";
import type { Group, Scope } from "../../hosts/language/scope.js";
import { HostIndex } from "../../hosts/match.js";
import { Site } from "../../site/site.js";
import { NoGroup } from "../../site/source.js";
import type { RunArguments } from "../options/flux-exec.js";

/** The chosen ranks that `--protect` covers under any of their names, less those whose names were written out. */
export async function protectedRanks(
  args: RunArguments,
  { instance: { inventory }, ranks }: Placement,
): Promise<number[]> {
  const { protect = "", hosts = [], rank } = args;
  const [index, search] = [new HostIndex(inventory.hosts), { excluding: true }];
  const ranksOf = (host: Host): number[] =>
    index.alsoByAltname(host, [...index.named(host, search), ...index.aliases(host, search)], search);
  const listed = await hostsOf(protect, inventory).catch((error) => {
    throw explain(`protect = ${JSON.stringify(protect)}`, error);
  });
  const covered = new Set(listed.flatMap(ranksOf));
  const named = new Set(
    [...hosts, ...(rank === undefined ? [] : [rank])]
      .flatMap((text) => [...parseExpression(text)])
      .filter(({ kind, operator }) => kind === "names" && operator === ",")
      .flatMap(({ text }) => inventory.ranksOf(text)),
  );
  return ranks.filter((one) => covered.has(one) && !named.has(one));
}

/** A group counts both as the site has it and as the run's own hosts file does, so that neither can hide the other. */
async function hostsOf(expression: string, own: Inventory): Promise<readonly Host[]> {
  const site = new Site({ warn: ignore, note: ignore });
  const evaluation = new Evaluation(ignore);
  const group = async (name: string): Promise<Group> => {
    const ranks = own.groups.get(name) ?? own.groups.get(`^${name}`);
    const members = Array.from(ranks ?? [], (rank) => own.hosts[rank] as Host);
    const ofSite = await site.group(name).catch((error) => {
      if (!ranks || !(error instanceof NoGroup)) throw error;
    });
    const more = ofSite ? await evaluation.hostsOfNamed(ofSite) : [];
    return { label: `@${name}`, origin: "", members: [...members, ...more] };
  };
  const scope: Scope = {
    dialect: site.dialect,
    group,
    known: () => site.known(),
    file: (path: string) => site.file(path),
  };
  return (await evaluation.run([expression], scope)).hosts;
}
