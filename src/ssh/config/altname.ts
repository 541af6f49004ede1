// When a host is reached by its second name. In any doubt it is not, since a failure is better than a wrong host.
import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { BlockList } from "node:net";
import { networkInterfaces } from "node:os";
import { codeOf } from "../../base/errors.js";
import { differences } from "./ask.js";
import type { Target } from "./target.js";

/** ssh has put the address in place of a %h in these. */
const WITH_ADDRESS = /^(hostname|controlpath)$/;

/** A proxy looks the name up for itself, and a ControlMaster needs no lookup. */
export async function leadsNowhere({
  host,
  hostname,
  jump,
  proxyCommand,
  master,
  settings,
}: Target): Promise<boolean> {
  const proxied =
    jump || proxyCommand || settings.opaque.has("proxyjump") || settings.opaque.has("proxycommand");
  const configured =
    settings.hasHostName || hostname.toLowerCase() !== (host.address ?? host.name).toLowerCase();
  if (proxied || master || configured) return false;
  return lookup(hostname).then(
    () => false,
    (error) => codeOf(error) === "ENOTFOUND",
  );
}

/**
 * Whether the altname leads neither here, as 0.0.0.0 does, nor to where another host's has led. `owners` keeps the
 * host of each such address.
 */
export async function claimAddresses(
  name: string,
  altname: string,
  owners: Map<string, string>,
): Promise<boolean> {
  const found = await lookup(altname, { all: true }).catch(() => []);
  const isFree = ({ address, family }: LookupAddress): boolean =>
    !ownAddresses().check(address, family === 6 ? "ipv6" : "ipv4") && (owners.get(address) ?? name) === name;
  if (found.length === 0 || !found.every(isFree)) return false;
  for (const { address } of found) owners.set(address, name);
  return true;
}

/** `Match host` looks at the address, and so may give the host another user or port there. */
export function differsOnlyInAddress(one: Target, other: Target): boolean {
  const keywords = differences(one.report ?? one.settings.values, other.report ?? other.settings.values);
  return keywords.every((keyword) => WITH_ADDRESS.test(keyword));
}

let launcher: BlockList | undefined;

/** The rest of 127/8 may be containers or tunnels. Debian gives 127.0.1.1 to the machine's own name. */
function ownAddresses(): BlockList {
  if (launcher) return launcher;
  const list = new BlockList();
  const outer = Object.values(networkInterfaces()).flatMap((all = []) =>
    all.filter(({ internal }) => !internal),
  );
  for (const address of [
    "0.0.0.0",
    "127.0.0.1",
    "127.0.1.1",
    "::",
    "::1",
    ...outer.map((one) => one.address),
  ])
    list.addAddress(address, address.includes(":") ? "ipv6" : "ipv4");
  launcher = list;
  return list;
}
