import { invalid } from "../../base/errors.js";
import type { Inventory } from "../../hosts/inventory.js";
import { KEEPER_ARGUMENT } from "../../keeper/find.js";
import { placeSettings } from "../connect.js";
import { findHosts } from "../find-hosts.js";
import type { Logger } from "../logger.js";
import { flagsGiven } from "../options/arguments.js";
import type { StartArguments } from "../options/flux-start.js";
import { FLUX_START } from "../options/flux-start.js";
import { withArguments } from "../options/general.js";
import { progressOn, wipedOnSignal } from "../status-line.js";
import { Terminal } from "../terminal.js";
import { runChild } from "./child.js";
import { controlBroker } from "./control.js";
import { DAEMON_VARIABLE, runDaemon, startDaemon } from "./daemon.js";
import { launchBroker } from "./launch.js";

export async function fluxStart(argv: string[], logger: Logger): Promise<number> {
  if (argv.join() === KEEPER_ARGUMENT) return (await import("./keeper.js")).runKeeper();
  return withArguments(FLUX_START, argv, logger, (args) => run(args, argv, logger));
}

async function run(args: StartArguments, argv: string[], logger: Logger): Promise<number> {
  const { daemon, status, stop } = args;
  const [mode] = flagsGiven({ daemon, status, stop });
  if (mode && args.operands.length > 0) throw invalid(`${mode} takes no command`);

  const terminal = new Terminal(logger.screen);
  if (status || stop) return controlBroker(args, logger, terminal);
  if (daemon && process.send && process.env[DAEMON_VARIABLE]) return runDaemon(args, logger);
  const [forLogins, place] = await placeSettings(args, await findPlace(args, logger));
  if (daemon)
    return wipedOnSignal(logger.screen, () =>
      startDaemon(withSettings(argv, forLogins), place, logger, terminal),
    );

  const broker = await wipedOnSignal(logger.screen, () =>
    launchBroker(forLogins, place, logger, terminal.prompt, progressOn(logger.screen)),
  );
  // From here on the terminal is the command's.
  await terminal.close();
  await logger.screen.flushTerminal();
  try {
    return await runChild(args.operands, broker, logger);
  } finally {
    await broker.stop();
  }
}

/** The daemon has no terminal, so by itself it would choose other settings than we did. */
function withSettings(argv: string[], { settings }: StartArguments): string[] {
  const words = settings.map(([name, value]) => `--${name}${value && `=${value}`}`);
  return [...(argv.at(-1) === "--" ? argv.slice(0, -1) : argv), "--no-config", ...words];
}

/** With `-j`, the broker has only the job's nodes, and their ranks are those within the job. */
async function findPlace(args: StartArguments, logger: Logger): Promise<Inventory | string> {
  const { place } = await findHosts(args, logger, false);
  const id = args.jobid;
  if (id === undefined) return place;
  if (typeof place === "string") throw invalid(`--jobid needs a list of hosts, and ${place} is not one`);
  const { ranksOfJob } = await import("../../site/allocation.js");
  return place.only(await ranksOfJob(id, place));
}
