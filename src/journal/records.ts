// What the journal says of a run. docs/site.md describes these for its readers.
import type { Who } from "../base/who.js";
import { expandHostlist } from "../hosts/expand.js";
import { foldHostlist } from "../hosts/fold.js";
import type { Host } from "../hosts/host.js";

interface Entry {
  readonly id: string;
  readonly time: string;
}

export interface Begin extends Entry, Who {
  readonly event: "begin";
  readonly caller: string;
  readonly program: string;
  readonly hosts: string;
  readonly command: readonly string[];
  /** The URI of the broker that it went through. */
  readonly broker?: string | undefined;
  /** The hosts in full, in order. Test ranks have none. */
  readonly targets?: readonly Targets[] | undefined;
}

export interface End extends Entry {
  readonly event: "end";
  readonly results: readonly { readonly result: string; readonly hosts: string }[];
  /** Idsets of positions among the targets. */
  readonly failed: string;
  readonly odd?: string | undefined;
}

/** Hosts that differ only in their names. */
type Targets = Omit<Host, "name"> & { readonly names: string };

export function packHosts(hosts: readonly Host[]): Targets[] {
  const runs: { rest: string; names: string[] }[] = [];
  for (const { name, ...fields } of hosts) {
    const [rest, last] = [JSON.stringify(fields), runs.at(-1)];
    if (last?.rest === rest) last.names.push(name);
    else runs.push({ rest, names: [name] });
  }
  return runs.map(({ rest, names }) => ({ names: foldHostlist(names), ...JSON.parse(rest) }));
}

export function unpackHosts(targets: readonly Targets[]): Host[] {
  return targets.flatMap(({ names, ...rest }) => expandHostlist(names).map((name) => ({ ...rest, name })));
}
