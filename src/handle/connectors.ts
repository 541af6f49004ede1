import { Duplex, PassThrough } from "node:stream";
import { ignore } from "../base/async.js";
import { explain, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { Broker } from "../broker/broker.js";
import { awaitAdmission, connectLocal } from "../flux/connect.js";
import { type Link, LoopLink } from "../flux/link.js";
import { checkHostCount } from "../hosts/expand.js";
import { parseHost } from "../hosts/host.js";
import { Inventory } from "../hosts/inventory.js";
import type { DirectInstance } from "../process/seam.js";
import type { SshReporter } from "../ssh/context.js";
import type { OpenOptions } from "./types.js";

export const SYSTEM_URI = "local:///run/flux/local";

export interface ConnectorOptions extends OpenOptions {
  /** Log out of a host as soon as it has no command, since no other will follow. */
  oneRun?: boolean | undefined;
  /** For warnings that even a quiet caller shows. Default: `onWarning`. */
  onAlert?: ((message: string) => void) | undefined;
}

/** What stands behind a URI. */
export interface Connector {
  /** Set where commands go straight to the ranks, with no broker between. */
  readonly direct?: DirectInstance;
  readonly loop?: true;
  connect(): Promise<Link>;
  close(): Promise<void>;
}

type Factory = (rest: string, options: ConnectorOptions) => Promise<Connector>;

// Each loads only what it needs: a client of a broker never pays for SSH.
const CONNECTORS = new Map<string, Factory>([
  ["hosts", (hostlist, options) => overSsh(Inventory.ofHostlist(hostlist), options)],
  ["hostfile", fromHostsFile],
  ["test", onThisMachine],
  ["local", async (path) => ({ connect: () => connectLocal(path), close: async () => {} })],
  ["ssh", throughSsh],
  ["loop", async () => ({ loop: true, connect: async () => new LoopLink(), close: async () => {} })],
]);

export async function createConnector(uri: string, options: ConnectorOptions): Promise<Connector> {
  const [, scheme = "", rest = ""] = /^(\w+):\/\/(.*)$/s.exec(uri) ?? [];
  const create = CONNECTORS.get(scheme);
  const known = [...CONNECTORS.keys()].map((name) => `${name}://`).join(", ");
  if (!create) throw invalid(`${quoted(String(uri))} is not a URI with a known connector: ${known}`);
  if (rest === "" && scheme !== "loop")
    throw invalid(scheme === "hosts" ? "the host list is empty" : `${uri} names nothing`);
  return create(rest, options);
}

function reporterOf({ onWarning, onVerbose, onAlert }: ConnectorOptions): SshReporter {
  return { warn: onWarning ?? ignore, note: onVerbose ?? ignore, alert: onAlert ?? onWarning };
}

async function fromHostsFile(path: string, options: ConnectorOptions): Promise<Connector> {
  const { readHostsFile } = await import("../hosts/file.js");
  return overSsh(await readHostsFile(path, reporterOf(options).warn), options);
}

export async function overSsh(inventory: Inventory, options: ConnectorOptions): Promise<Connector> {
  const [{ Dialer }, { SshInstance }] = await Promise.all([
    import("../ssh/dialer.js"),
    import("../ssh/instance.js"),
  ]);
  const reporter = reporterOf(options);
  return direct(
    new SshInstance(inventory, await Dialer.create(options, reporter), reporter, !options.oneRun),
  );
}

async function onThisMachine(size: string, options: ConnectorOptions): Promise<Connector> {
  if (!/^[1-9]\d*$/.test(size))
    throw invalid(`the number of test ranks must be 1 or more, not ${quoted(size)}`);
  checkHostCount(Number(size));
  const { LocalInstance } = await import("../wrapper/local.js");
  return direct(new LocalInstance(Number(size), reporterOf(options)));
}

/** Messages on a direct handle go to a broker inside this process, which starts with the first of them. */
function direct(instance: DirectInstance): Connector {
  let broker: Broker | undefined;
  return {
    direct: instance,
    connect: async () => {
      const module = await import("../broker/broker.js");
      broker ??= new module.Broker(instance);
      const [up, down] = [new PassThrough(), new PassThrough()];
      broker.accept(Duplex.from({ readable: up, writable: down }));
      return awaitAdmission(Duplex.from({ readable: down, writable: up }));
    },
    close: async () => {
      await broker?.endProcesses();
      broker?.close();
      await instance.close();
    },
  };
}

async function throughSsh(rest: string, options: ConnectorOptions): Promise<Connector> {
  const slash = rest.indexOf("/");
  if (slash < 1) throw invalid(`${quoted(`ssh://${rest}`)} is not of the form ssh://[USER@]HOST[:PORT]/PATH`);
  const { SocketForwarder } = await import("../ssh/forward.js");
  const forwarder = await SocketForwarder.create(
    parseHost(rest.slice(0, slash)),
    options,
    reporterOf(options),
  );
  return {
    connect: async () => {
      try {
        return await awaitAdmission(await forwarder.open(rest.slice(slash)));
      } catch (error) {
        throw explain(`cannot connect to the broker at ssh://${rest}`, error);
      }
    },
    close: async () => forwarder.close(),
  };
}
