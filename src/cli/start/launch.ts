import { ignore } from "../../base/async.js";
import { invalid } from "../../base/errors.js";
import { type RunningBroker, serve, statusOf } from "../../broker/server.js";
import { resolveUri } from "../../connect/schemes.js";
import type { Inventory } from "../../hosts/inventory.js";
import type { Prompt } from "../../process/seam.js";
import { connectOptions } from "../connect.js";
import type { Logger } from "../logger.js";
import type { StartArguments } from "../options/flux-start.js";
import { type ShowProgress, withProgress } from "../status-line.js";

const BOOT_MS = 120_000;

/** Starts a broker, and resolves once every host has been tried. Hosts that are down are named. */
export async function launchBroker(
  args: StartArguments,
  hosts: string | Inventory,
  logger: Logger,
  prompt: Prompt | undefined,
  show: ShowProgress,
): Promise<RunningBroker> {
  const options = { ...connectOptions(args, hosts, logger), prompt };
  const timeout = args.bootTimeout?.() ?? BOOT_MS;
  const destination = await resolveUri(hosts, options);
  if (destination.kind !== "direct")
    throw invalid(`flux-start serves hosts, and ${hosts} is not a list of them`);
  const { socket, fluxOption: fluxOptions = [] } = args;
  if (args.flux) {
    const { serveFlux } = await import("../../boot/server.js");
    return withProgress(logger.quiet ? ignore : show, (watch) =>
      serveFlux(destination.instance, {
        socket,
        fluxOptions,
        timeout,
        watch,
        note: (line) => logger.note(line),
      }),
    );
  }
  const broker = await serve(destination.instance, socket);
  await broker.ready;
  for (const { state, ranks, hosts, reason } of statusOf(destination.instance)) {
    if (state === "down") logger.warn(`rank ${ranks}: ${hosts} is down: ${reason}`);
  }
  return broker;
}
