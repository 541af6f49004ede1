import type { Inventory } from "../hosts/inventory.js";
import type { DirectInstance } from "../process/seam.js";
import { type ConnectOptions, reporterOf } from "./options.js";

// Each loads its code when called, so that a client of a broker never pays for SSH.

export async function createSshInstance(
  inventory: Inventory,
  options: ConnectOptions,
): Promise<DirectInstance> {
  const [{ Dialer }, { SshInstance }] = await Promise.all([
    import("../ssh/dialer.js"),
    import("../ssh/instance.js"),
  ]);
  const reporter = reporterOf(options);
  return new SshInstance(inventory, await Dialer.create(options, reporter), reporter, !options.oneRun);
}

export async function createLocalInstance(size: number, options: ConnectOptions): Promise<DirectInstance> {
  const { LocalInstance } = await import("../wrapper/local.js");
  return new LocalInstance(size, reporterOf(options));
}
