// Whose an address is, so that a second name leads neither to another host nor to this machine.
import { lookup } from "node:dns/promises";
import { BlockList, SocketAddress } from "node:net";
import { networkInterfaces } from "node:os";
import pLimit from "p-limit";
import { cached, ignore } from "../../base/async.js";
import { CodedError, codeOf } from "../../base/errors.js";
import type { Host } from "../../hosts/host.js";
import { hasProxy } from "./altname.js";
import type { Target } from "./target.js";

const AT_ONCE = 16;

/** For each address, the names of the hosts that lead there. */
export type Owners = Map<string, Set<string>>;

/** Throws if a lookup fails for now, since that host might be at any address. */
export async function findOwners(
  hosts: readonly Host[],
  resolve: (host: Host) => Promise<Target>,
  signal: AbortSignal,
): Promise<Owners> {
  const owners: Owners = new Map();
  let failed = false;
  const enter = async (host: Host): Promise<void> => {
    if (failed) return;
    signal.throwIfAborted();
    const target = await resolve(host).catch(ignore);
    const first = addressesOf(target?.hostname ?? host.address ?? host.name);
    // Only the proxy need know the name.
    claim(owners, host.name, await (target && hasProxy(target) ? first.catch(() => []) : first));
    if (host.altname) claim(owners, host.name, await addressesOf(host.altname));
  };
  await pLimit(AT_ONCE)
    .map(hosts, enter)
    .catch((error) => {
      failed = true;
      throw error;
    });
  return owners;
}

/** Why the host `name` may not be reached at `altname`, if it may not. */
export async function objectionOfAddress(
  name: string,
  altname: string,
  owners: Owners,
): Promise<string | undefined> {
  const addresses = await addressesOf(altname);
  if (addresses.length === 0) return "that does not resolve either";
  // It may have moved since the owners were found.
  claim(owners, name, addresses);
  for (const address of addresses) {
    if (ownAddresses().check(address, address.includes(":") ? "ipv6" : "ipv4"))
      return "it leads to this machine";
    const rival = [...(owners.get(address) ?? [])].find((owner) => owner !== name);
    if (rival) return `it has the same address as ${rival}`;
  }
  return undefined;
}

function claim(owners: Owners, name: string, addresses: readonly string[]): void {
  for (const address of addresses) cached(owners, address, () => new Set<string>()).add(name);
}

/** Each in one spelling. None for a name that does not exist. */
async function addressesOf(name: string): Promise<string[]> {
  const found = await lookup(name, { all: true }).catch((error) => {
    if (codeOf(error) === "ENOTFOUND") return [];
    throw new CodedError("EAGAIN", `the lookup of ${name} failed, so the address may be another host's`);
  });
  return found.map(({ address, family }) =>
    family === 6
      ? new SocketAddress({ address, family: "ipv6" }).address.replace(/^::ffff:(?=.*\.)/, "")
      : address,
  );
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
