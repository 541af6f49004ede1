// The options that every program treats alike.
import { readFileSync } from "node:fs";
import { packageFile } from "../../base/package.js";
import type { Logger } from "../logger.js";
import type { Arguments, LongName, OptionOf } from "./arguments.js";
import type { GeneralArguments } from "./common.js";
import type { ProgramDefinition } from "./definition.js";
import { parseArguments } from "./parse.js";

/** Reads a command line and hands it to `run`, unless it asks for --help, --version or --completion. */
export async function withArguments<
  Program extends ProgramDefinition<LongName<OptionOf<Program>>> & ProgramDefinition,
>(
  definition: Program,
  argv: readonly string[],
  logger: Logger,
  run: (args: Arguments<OptionOf<Program>>, logger: Logger) => Promise<number>,
): Promise<number> {
  const args = parseArguments(definition, argv);
  const { help, version, completion, quiet = false, verbose = false } = args as GeneralArguments;
  if (help) {
    const prefix = definition.name === logger.program ? "" : `${logger.program} `;
    // commander does not say which spelling it saw.
    const short = !argv.includes("--help");
    return logger.printLines([(await import("./help.js")).renderHelp(definition, prefix, short)]);
  }
  if (version) {
    const manifest = JSON.parse(readFileSync(packageFile("package.json"), "utf8"));
    return logger.printLines([`${definition.name} ${manifest.version}`]);
  }
  if (completion)
    return logger.printLines([(await import("./completion.js")).renderCompletion(definition, completion)]);
  logger.quiet = quiet;
  logger.verbose = verbose;
  return run(args, logger);
}
