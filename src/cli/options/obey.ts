// The options that every program treats alike.
import { readFileSync } from "node:fs";
import { packageFile } from "../../base/package.js";
import type { Voice } from "../voice.js";
import type { ProgramDefinition } from "./definition.js";
import { type Arguments, parseArguments } from "./parse.js";

/** Reads a command line and hands it to `run`, unless it asks for --help, --version or --completion. */
export async function withArguments(
  definition: ProgramDefinition,
  argv: readonly string[],
  voice: Voice,
  run: (parsed: Arguments) => Promise<number>,
): Promise<number> {
  const parsed = parseArguments(definition, argv);
  const information = await informationFor(definition, parsed, voice.program);
  if (information) return voice.printLines([information]);
  voice.quiet = parsed.has("quiet");
  voice.verbose = parsed.has("verbose");
  return run(parsed);
}

async function informationFor(
  definition: ProgramDefinition,
  parsed: Arguments,
  program: string,
): Promise<string | undefined> {
  if (parsed.has("help")) {
    const prefix = definition.name === program ? "" : `${program} `;
    return (await import("./help.js")).renderHelp(definition, prefix, parsed.value("help") === "short");
  }
  if (parsed.has("version"))
    return `${definition.name} ${JSON.parse(readFileSync(packageFile("package.json"), "utf8")).version}`;
  const shell = parsed.value("completion");
  return shell && (await import("./completion.js")).renderCompletion(definition, shell);
}
