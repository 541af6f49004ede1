import { ignore } from "../../base/async.js";
import type { Inventory } from "../../hosts/inventory.js";
import { hostfileIn } from "../find-hosts.js";
import type { ConnectArguments } from "../options/common.js";

/** From rsync's habit, `flux-copy -w node1 -a f /etc/` copies to every host. */
export async function allBesideOthers(
  args: ConnectArguments,
  chosen: Inventory,
): Promise<string | undefined> {
  if (!args.all || !(args.hosts || args.group)) return undefined;
  const { inventoryOf } = await import("../../site/inventory.js");
  // An inventory does not tell which expression brought which host. Any warnings have been given already.
  const site = {
    hostfile: hostfileIn(args),
    hostfileFormat: args.hostfileFormat,
    warn: ignore,
    note: ignore,
  };
  if ((await inventoryOf(["@*"], site)).size < chosen.size) return undefined;
  return "-a means all the site's hosts, so -w and -g narrow nothing; leave -a out";
}
