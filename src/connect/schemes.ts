import { explain, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { awaitAdmission, connectLocal } from "../flux/connect.js";
import { LoopLink } from "../flux/link.js";
import { checkHostCount } from "../hosts/expand.js";
import { parseHost } from "../hosts/host.js";
import { Inventory } from "../hosts/inventory.js";
import { isHostlist } from "../hosts/language/parse.js";
import { type DirectInstance, HELPER_CHOICES } from "../process/seam.js";
import type { RemoteInstance } from "../remote/instance.js";
import type { Fleet } from "../session/session.js";
import { type Destination, directTo } from "./destination.js";
import { type ConnectOptions, reporterOf } from "./options.js";

export const SYSTEM_URI = "local:///run/flux/local";

/** `rest` is what follows `://`. */
type Scheme = (rest: string, options: ConnectOptions) => Promise<Destination>;

// Each loads its code when called, so that a client of a broker never pays for SSH.
const SCHEMES = new Map<string, Scheme>([
  ["hosts", async (expression, options) => overSsh(await readHosts(expression, options), options)],
  ["hostfile", async (path, options) => overSsh(await readFile(path, options), options)],
  ["test", onThisMachine],
  ["local", async (path) => ({ kind: "broker", openLink: () => connectLocal(path), close: async () => {} })],
  ["ssh", throughSsh],
  ["loop", async () => ({ kind: "loop", openLink: async () => new LoopLink(), close: async () => {} })],
]);

/** A list of hosts that has been read already may stand in for the URI. */
export async function resolveUri(uri: string | Inventory, options: ConnectOptions): Promise<Destination> {
  if (uri instanceof Inventory) return overSsh(uri, options);
  const [, scheme = "", rest = ""] = /^(\w+):\/\/(.*)$/s.exec(uri) ?? [];
  const create = SCHEMES.get(scheme);
  const known = [...SCHEMES.keys()].map((name) => `${name}://`).join(", ");
  if (!create) throw invalid(`${quoted(String(uri))} is not a URI with a known connector: ${known}`);
  if (rest === "" && scheme !== "loop")
    throw invalid(scheme === "hosts" ? "the host list is empty" : `${uri} names nothing`);
  if (options.helper !== undefined && !HELPER_CHOICES.includes(options.helper))
    throw invalid(`helper: ${quoted(String(options.helper))} is not one of ${HELPER_CHOICES.join(", ")}`);
  return create(rest, options);
}

/** The hosts of a URI that lists them. */
export async function hostsAt(uri: string, options: ConnectOptions): Promise<Inventory | undefined> {
  const [, scheme, rest = ""] = /^(hosts|hostfile):\/\/(.+)$/s.exec(uri) ?? [];
  return scheme ? (scheme === "hosts" ? readHosts : readFile)(rest, options) : undefined;
}

async function readHosts(expression: string, options: ConnectOptions): Promise<Inventory> {
  const reporter = reporterOf(options);
  if (isHostlist(expression)) return Inventory.ofHostlist(expression, reporter.warn);
  const { inventoryOf } = await import("../site/inventory.js");
  return inventoryOf([expression], { ...reporter, hostfileFormat: options.hostfileFormat });
}

async function readFile(path: string, options: ConnectOptions): Promise<Inventory> {
  const { readHostsFile } = await import("../hosts/file.js");
  return readHostsFile(path, reporterOf(options).warn, { format: options.hostfileFormat });
}

async function overSsh(inventory: Inventory, options: ConnectOptions): Promise<Destination> {
  const { SshFleet } = await import("../ssh/fleet.js");
  const { oneRun, lends } = options;
  const fleet = new SshFleet(inventory, options, reporterOf(options), !oneRun, { lends });
  const instance = await onFleet(fleet, options);
  const lend = async (socket: string): Promise<() => void> => {
    const keeper = new (await import("../keeper/keeper.js")).Keeper({ fleet, instance });
    await keeper.listen(socket);
    return () => keeper.stop();
  };
  return { ...directTo(instance), ...(lends && { lend }) };
}

/** The hosts with the ids in `silent` get only a second to greet. */
export async function logInTo(
  inventory: Inventory,
  options: ConnectOptions,
  silent: readonly string[],
): Promise<DirectInstance> {
  const { SshFleet } = await import("../ssh/fleet.js");
  const hurries = silent.length > 0;
  const fleet = new SshFleet(inventory, options, reporterOf(options), !options.oneRun, { hurries });
  for (const id of silent) fleet.dialer.resources.silent.add(id);
  return onFleet(fleet, options);
}

async function onThisMachine(size: string, options: ConnectOptions): Promise<Destination> {
  if (!/^[1-9]\d*$/.test(size))
    throw invalid(`the number of test ranks must be 1 or more, not ${quoted(size)}`);
  checkHostCount(Number(size));
  const { LocalFleet } = await import("../session/local.js");
  return directTo(await onFleet(new LocalFleet(Number(size), reporterOf(options)), options));
}

async function onFleet(fleet: Fleet, options: ConnectOptions): Promise<RemoteInstance> {
  const { RemoteInstance } = await import("../remote/instance.js");
  const { helper = "auto", oneRun } = options;
  return new RemoteInstance(fleet, { helper, reuse: !oneRun, reporter: reporterOf(options) });
}

async function throughSsh(rest: string, options: ConnectOptions): Promise<Destination> {
  const slash = rest.indexOf("/");
  if (slash < 1) throw invalid(`${quoted(`ssh://${rest}`)} is not of the form ssh://[USER@]HOST[:PORT]/PATH`);
  const { SocketForwarder } = await import("../ssh/forward.js");
  const forwarder = new SocketForwarder(parseHost(rest.slice(0, slash)), options, reporterOf(options));
  return {
    kind: "broker",
    openLink: async () => {
      try {
        return await awaitAdmission(await forwarder.open(rest.slice(slash)));
      } catch (error) {
        throw explain(`cannot connect to the broker at ssh://${rest}`, error);
      }
    },
    close: async () => forwarder.close(),
  };
}
