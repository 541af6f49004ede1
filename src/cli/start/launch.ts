import { invalid } from "../../base/errors.js";
import { type RunningBroker, serve, statusOf } from "../../broker/server.js";
import { resolveUri } from "../../connect/schemes.js";
import type { Inventory } from "../../hosts/inventory.js";
import type { Prompt } from "../../process/seam.js";
import { connectOptions } from "../connect.js";
import type { Arguments } from "../options/parse.js";
import type { Voice } from "../voice.js";

/** Starts a broker, and resolves once every host has been tried. Hosts that are down are named. */
export async function launchBroker(
  parsed: Arguments,
  hosts: string | Inventory,
  voice: Voice,
  prompt: Prompt | undefined,
): Promise<RunningBroker> {
  const options = { ...connectOptions(parsed, hosts, voice), prompt };
  const destination = await resolveUri(hosts, options);
  if (destination.kind !== "direct")
    throw invalid(`flux-start serves hosts, and ${hosts} is not a list of them`);
  const broker = await serve(destination.instance, parsed.value("socket"));
  await broker.ready;
  for (const { state, ranks, hosts, reason } of statusOf(destination.instance)) {
    if (state === "down") voice.warn(`rank ${ranks}: ${hosts} is down: ${reason}`);
  }
  return broker;
}
