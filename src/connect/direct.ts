import type { Inventory } from "../hosts/inventory.js";
import type { DirectInstance } from "../process/seam.js";
import type { Fleet } from "../session/session.js";
import { type ConnectOptions, reporterOf } from "./options.js";

// Each loads its code when called, so that a client of a broker never pays for SSH.

export async function createSshInstance(
  inventory: Inventory,
  options: ConnectOptions,
): Promise<DirectInstance> {
  const [{ Dialer }, { SshFleet }] = await Promise.all([
    import("../ssh/dialer.js"),
    import("../ssh/fleet.js"),
  ]);
  const reporter = reporterOf(options);
  return instanceOn(
    new SshFleet(inventory, new Dialer(options, reporter), reporter, !options.oneRun),
    options,
  );
}

export async function createLocalInstance(size: number, options: ConnectOptions): Promise<DirectInstance> {
  const { LocalFleet } = await import("../session/local.js");
  return instanceOn(new LocalFleet(size, reporterOf(options)), options);
}

async function instanceOn(fleet: Fleet, options: ConnectOptions): Promise<DirectInstance> {
  const { RemoteInstance } = await import("../remote/instance.js");
  const { helper = "auto", oneRun } = options;
  return new RemoteInstance(fleet, { helper, reuse: !oneRun, reporter: reporterOf(options) });
}
