// The stand-ins for pdsh, pdcp, rpdcp and dshbak. As with the real ones, the name that it is called by picks which.
import { realpathSync } from "node:fs";
import { hostname } from "node:os";
import { basename } from "node:path";
import { firstLabel } from "../../hosts/host.js";
import type { Logger } from "../logger.js";
import { main } from "../main.js";
import { withStartup } from "../run/startup.js";
import { type Name, type PdshArguments, readArguments, UsageError } from "./arguments.js";
import { modules, settings, usage, version } from "./info.js";
import { findTargets } from "./targets.js";

const NAMES = ["pdsh", "pdcp", "rpdcp", "dshbak"] as const;

export function startStandIn(): Promise<never> {
  const path = process.argv[1] as string;
  const known = (called: string): (typeof NAMES)[number] | undefined =>
    NAMES.find((name) => name === basename(called));
  const name = known(process.argv0) ?? known(path) ?? known(realpathSync(path)) ?? "pdsh";
  if (name === "dshbak")
    return main(name, async (argv, logger) => (await import("./dshbak.js")).dshbak(argv, logger));
  return main(`${name}@${firstLabel(hostname())}`, (argv, logger) =>
    withStartup([], () => run(name, argv, logger)),
  );
}

async function run(name: Name, argv: readonly string[], logger: Logger): Promise<number> {
  const tell = async (lines: readonly string[], status: number): Promise<number> => {
    await logger.screen.print("stderr", lines.join("\n"));
    return status;
  };
  let args: PdshArguments;
  try {
    args = readArguments(name, argv);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return tell([`${name}: ${error.message}`, ...usage(name)], 1);
  }
  if (args.has("h") || (argv.length === 0 && !process.env.WCOLL)) return tell(usage(name), 1);
  if (args.has("V")) return logger.printLines(version());
  if (args.has("L")) return logger.printLines(modules());
  const targets = await findTargets(args, (message) => logger.error(`warning: ${message}`));
  if (args.has("q") || args.has("Q")) return logger.printLines(settings(args, targets));
  if (name === "pdsh") return (await import("./pdsh.js")).pdsh(args, targets, logger);
  return (await import("./pdcp.js")).pdcp(args, targets, logger);
}
