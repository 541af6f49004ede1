import { cached } from "../base/async.js";
import { invalid } from "../base/errors.js";
import { firstLabel, formatHost, type Host } from "../hosts/host.js";
import { Inventory } from "../hosts/inventory.js";
import { Evaluation } from "../hosts/language/evaluate.js";
import { parseExpression } from "../hosts/language/parse.js";
import { describedAs, HostIndex } from "../hosts/match.js";
import { IdSet } from "../idset/idset.js";
import { Site, type SiteOptions } from "./site.js";

/** The site that these expressions are read in. `--hostfile-format` is for the file that the user named. */
export function siteFor(expressions: readonly string[], options: SiteOptions): Site {
  const namesFile = (text: string): boolean => [...parseExpression(text)].some(({ kind }) => kind === "file");
  const { hostfile, hostfileFormat: format } = options;
  return format && !hostfile && expressions.some(namesFile)
    ? new Site({ ...options, hostfileFormat: undefined, fileFormat: format })
    : new Site(options);
}

/** The host list that expressions make, with the groups of the files that they drew on. */
export async function inventoryOf(expressions: readonly string[], options: SiteOptions): Promise<Inventory> {
  const site = siteFor(expressions, options);
  const named = options.hostfile ? (await site.hostsFile()).inventory : undefined;
  const evaluation = new Evaluation(options.warn, undefined, options.slip);
  const { hosts: chosen } = await evaluation.run(expressions, site);
  if (chosen.length === 0) throw invalid(`the host list is empty: ${expressions.join(",")} leaves no host`);
  const hosts = named ? describedBy(named, chosen) : chosen;
  const { hostfile, files } = site.read;
  warnOfDuplicates(hosts, files.length > 0, options);
  return new Inventory(hosts, groupsAmong(hosts, hostfile, files), hostfile?.imp, evaluation.leftOut);
}

/** A host that the hosts file has is reached as that says, however it was named. */
function describedBy({ hosts: known }: Inventory, hosts: readonly Host[]): Host[] {
  const index = new HostIndex(known);
  const names = new Set(hosts.map(({ name }) => name));
  return hosts.map((host) => {
    const [rank, ...others] = index.find(host);
    const entry = others.length === 0 ? known[rank ?? -1] : undefined;
    return entry && (entry.name === host.name || !names.has(entry.name)) ? describedAs(host, entry) : host;
  });
}

function groupsAmong(
  hosts: readonly Host[],
  hostfile: Inventory | undefined,
  files: Inventory[],
): Map<string, IdSet> {
  const index = new HostIndex(hosts);
  const groups = new Map<string, IdSet>();
  for (const file of hostfile ? [hostfile, ...files] : files) {
    const own = new Set(file.hosts);
    const ranks = new Map<number, number[]>();
    const ranksOf = (rank: number): number[] => {
      const host = file.hosts[rank] as Host;
      // Two entries of one file are two hosts, however alike their names.
      const other = (position: number): boolean =>
        hosts[position] === host || !own.has(hosts[position] as Host);
      const named = index.named(host, { among: other, excluding: true });
      const found = named.length > 0 ? named : index.aliases(host, { among: other, excluding: true });
      return index.alsoByAltname(host, found, { among: other, excluding: true });
    };
    for (const [name, members] of file.groups) {
      // The caret keeps the group of a ^FILE apart from one of the site's.
      const key = file === hostfile ? name : `^${name}`;
      if (/^\^(all|ungrouped)$/.test(key)) continue;
      const found = [...members].flatMap((rank) => cached(ranks, rank, () => ranksOf(rank)));
      groups.set(key, IdSet.from(found).unionInPlace(groups.get(key) ?? new IdSet()));
    }
  }
  return groups;
}

/** Two sources may have one machine. They are not merged, since `n1.ipmi` or `n1:2201` may be another than `n1`. */
function warnOfDuplicates(hosts: readonly Host[], fromFiles: boolean, { warn }: SiteOptions): void {
  const longer = hosts.filter(({ name, port }) => firstLabel(name) !== name || port);
  const bare = new Set(longer.length > 0 ? hosts.flatMap(({ name, port }) => (port ? [] : [name])) : []);
  const tell = (one: string, other: string): void =>
    warn(`the host list has both ${one} and ${other}; if they are one host, the command runs there twice`);
  const twin = longer.find(({ name }) => bare.has(firstLabel(name)));
  if (twin) tell(firstLabel(twin.name), formatHost(twin));
  const withAltnames = hosts.filter(({ altname, altnameIsShared }) => altname && !altnameIsShared);
  const names = new Set(withAltnames.length > 0 ? hosts.map(({ name }) => name) : []);
  const double = withAltnames.find(({ altname = "" }) => names.has(altname));
  if (double?.altname && !twin) tell(double.name, double.altname);
  const seen = new Set<string>();
  const repeat = fromFiles && hosts.find((host) => seen.size === seen.add(formatHost(host)).size);
  if (repeat)
    warn(
      `the host list has ${formatHost(repeat)} twice, so the command runs there twice; flux-hosts drops repeats`,
    );
}
