import { causeOf, codeOf } from "../base/errors.js";
import { printable } from "../base/text.js";
import { callerArguments } from "../exec/caller.js";
import { noteStart } from "../journal/caller.js";
import { Screen } from "../output/screen.js";
import { EXIT_NO_HOST } from "../process/outcome.js";
import { SIGNAL } from "../process/signals.js";
import { Logger } from "./logger.js";

type Program = (argv: string[], logger: Logger) => Promise<number>;

export function statusOfError(error: unknown): number {
  return codeOf(error) === "EHOSTUNREACH" ? EXIT_NO_HOST : 1;
}

/** Runs a program to its exit. This is the one place where an error becomes words and a status. */
export async function main(name: string, program: Program): Promise<never> {
  noteStart();
  const logger = new Logger(name, new Screen());
  const fail = (error: unknown): number => {
    if (codeOf(error) === "EPIPE") return 128 + SIGNAL.PIPE;
    const lines = causeOf(error)
      .split("\n")
      .map((line) => (/^ */.exec(line)?.[0] ?? "") + printable(line));
    logger.error(codeOf(error) ? lines.join("\n") : `internal error: ${lines.join(" ")}`);
    if (!codeOf(error)) logger.note(String((error as Error)?.stack));
    return statusOfError(error);
  };
  // The hosts see us go, and end the commands.
  process.on("uncaughtException", (error) => {
    logger.screen.prepareForCrash();
    process.exit(fail(error));
  });
  // Stays if the event loop should run dry before the program has ended.
  process.exitCode = 1;

  let status = await program(callerArguments(), logger).catch(fail);
  const known = logger.screen.failure;
  await logger.screen.flush();
  const { failure } = logger.screen;
  if (failure && (failure !== known || status === 0)) status = fail(failure);
  await logger.screen.flush();
  process.exit(status);
}
