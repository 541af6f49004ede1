import { invalid } from "../base/errors.js";
import { shellWord } from "../base/text.js";
import type { OpenedInstance } from "../connect/open.js";
import { reporterOf } from "../connect/options.js";
import type { Inventory } from "../hosts/inventory.js";
import type { ExecOptions } from "./options.js";
import type { Placement } from "./plan.js";
import { selectRanks } from "./select/select.js";

export async function findPlacement(opened: OpenedInstance, options: ExecOptions): Promise<Placement> {
  const { instance, broker } = opened;
  const { jobid } = options;
  const job =
    jobid === undefined
      ? undefined
      : await (await import("../jobs/job.js")).findJob(String(jobid), instance, broker);
  const site = {
    ...reporterOf(opened.options),
    hostfileFormat: opened.options.hostfileFormat,
    slip: opened.options.onSlip,
  };
  const ranks = await selectRanks(instance.inventory, options, site, job?.ranks);
  checkRefusals(instance.inventory, ranks);
  return { instance: job?.instance ?? instance, broker: job?.instance ?? broker, ranks };
}

/** As against test ranks, which all have this machine's name. */
export function hasRealHosts({ instance, broker }: Placement): boolean {
  return instance.overSsh || (broker !== undefined && !broker.description.ours);
}

/** A hosts file may have hosts that SSH cannot reach. They matter only once they are chosen. */
function checkRefusals(inventory: Inventory, ranks: readonly number[]): void {
  const refused = ranks.filter((rank) => inventory.hosts[rank]?.refusal !== undefined);
  const why = inventory.hosts[refused[0] ?? -1]?.refusal;
  if (why === undefined) return;
  const alike = refused.filter((rank) => inventory.hosts[rank]?.refusal === why);
  throw invalid(
    `cannot run on ${inventory.fold(alike)}: ${why}\nTo leave out such hosts: -x ${shellWord(inventory.fold(refused))}`,
  );
}
