import { lookup } from "node:dns/promises";
import type { Target } from "./target.js";

/**
 * Slurm's NodeName need not be a host name. It is still used where ssh_config gives it an address, or where it
 * resolves to the same machine as NodeHostname, since known_hosts and `Host` blocks may have only that name.
 */
export async function reachesNode({ host, hostname }: Target, nodeHostname: string): Promise<boolean> {
  if (hostname.toLowerCase() !== host.name.toLowerCase()) return true;
  const [own = [], real = []] = await Promise.all([host.name, nodeHostname].map(addressesOf));
  return own.length > 0 && (real.length === 0 || own.some((address) => real.includes(address)));
}

async function addressesOf(name: string): Promise<string[]> {
  const found = await lookup(name, { all: true }).catch(() => []);
  return found.map(({ address }) => address);
}
