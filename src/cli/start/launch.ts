import { ignore } from "../../base/async.js";
import { causeOf, invalid } from "../../base/errors.js";
import { type RunningBroker, serve, statusOf } from "../../broker/server.js";
import { resolveUri } from "../../connect/schemes.js";
import type { Inventory } from "../../hosts/inventory.js";
import { LENDER_SUFFIX } from "../../keeper/find.js";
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
  const options = { ...connectOptions(args, hosts, logger), prompt, lends: !args.flux };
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
  let beforeStop = ignore;
  const broker = await serve(destination.instance, socket, { stop: async () => beforeStop() });
  const stopLending = await destination
    .lend?.(broker.uri.replace("local://", "") + LENDER_SUFFIX)
    .catch((error) => logger.warn(`runs with -w will log in by themselves: ${causeOf(error)}`));
  beforeStop = stopLending ?? ignore;
  await broker.ready;
  for (const { state, ranks, hosts, reason } of statusOf(destination.instance)) {
    if (state === "down") logger.warn(`rank ${ranks}: ${hosts} is down: ${reason}`);
  }
  return broker;
}
