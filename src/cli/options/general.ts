// The options that every program treats alike.
import { existsSync, lstatSync } from "node:fs";
import { dirname } from "node:path";
import { causeOf } from "../../base/errors.js";
import { configPaths } from "../../base/folders.js";
import { packageVersion } from "../../base/package.js";
import type { Logger } from "../logger.js";
import type { Arguments, Given, LongName, OptionOf } from "./arguments.js";
import { type GeneralArguments, NO_CONFIG } from "./common.js";
import type { ProgramDefinition } from "./definition.js";
import { completeArguments, readCommandLine } from "./parse.js";

/** Reads a command line and hands it to `run`, unless it asks for --help, --version or --completion. */
export async function withArguments<
  Program extends ProgramDefinition<LongName<OptionOf<Program>>> & ProgramDefinition,
>(
  definition: Program,
  argv: readonly string[],
  logger: Logger,
  run: (args: Arguments<OptionOf<Program>>, logger: Logger) => Promise<number>,
): Promise<number> {
  const line = readCommandLine(definition, argv);
  const files = settingsFiles(definition, line.given, logger);
  const settings =
    files.length > 0
      ? (await import("../settings/settings.js")).settingsFor(definition, line.given, files)
      : [];
  const args = completeArguments(definition, line, settings);
  const { help, version, completion, quiet = false, verbose = false } = args as GeneralArguments;
  if (help) {
    const prefix = definition.name === logger.program ? "" : `${logger.program} `;
    // commander does not say which spelling it saw.
    const short = !argv.includes("--help");
    return logger.printLines([(await import("./help.js")).renderHelp(definition, prefix, short)]);
  }
  if (version) return logger.printLines([`${definition.name} ${packageVersion()}`]);
  if (completion)
    return logger.printLines([(await import("./completion.js")).renderCompletion(definition, completion)]);
  logger.quiet = quiet;
  logger.verbose = verbose;
  for (const file of files) logger.note(`settings from ${file}`);
  return run(args, logger);
}

/** A broken file must keep nobody from the help, or from stopping a broker. */
function settingsFiles({ groups }: ProgramDefinition, given: readonly Given[], logger: Logger): string[] {
  const reads = groups.some(({ options }) => options.includes(NO_CONFIG));
  if (
    !reads ||
    given.some(([name]) => /^(no-config|help|version|completion|compat-dir|status|stop)$/.test(name))
  )
    return [];
  return configPaths("config.toml").filter((path) => mayExist(path, logger));
}

/** A link to nothing counts, since the rules that it should lead to must not go missing unnoticed. */
function mayExist(path: string, logger: Logger): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch (error) {
    // A folder further up may well be closed to us, as root's home is after su.
    if (existsSync(dirname(path))) logger.alert(`any settings in ${path} do not apply: ${causeOf(error)}`);
    return false;
  }
}
