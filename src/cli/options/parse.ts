import { Command, CommanderError, Option } from "commander";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { type Arguments, type Given, type OptionOf, toArguments } from "./arguments.js";
import { longName, type OptionDefinition, optionsOf, type ProgramDefinition } from "./definition.js";

interface CommandLine {
  readonly given: readonly Given[];
  readonly operands: readonly string[];
}

export function readCommandLine(definition: ProgramDefinition, argv: readonly string[]): CommandLine {
  const options = optionsOf(definition);
  const passThrough = definition.takesCommand === true;
  const mentioned = options.filter((option) => argv.some((word) => mayName(word, option)));
  let read: CommandLine;
  try {
    // Teaching commander all the options is a part of every run's time, and only an error's advice needs them.
    try {
      read = readWords(mentioned, argv, passThrough);
    } catch {
      read = readWords(options, argv, passThrough);
    }
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    const unknown = /unknown option '(--[\w-]+|-.)/.exec(error.message)?.[1] ?? "";
    const ourWay = definition.foreign?.[unknown] ?? wayToUndo(unknown, options);
    if (ourWay) throw invalid(`unknown option '${unknown}'; ${ourWay}`);
    throw invalid(`${error.message.replace(/^error: /, "").replace("\n", " ")}; see --help`);
  }
  const { given, operands } = read;
  const last = new Map(given);
  for (const option of mentioned) checkOption(option, last);
  return { given, operands };
}

function wayToUndo(unknown: string, options: readonly OptionDefinition[]): string | undefined {
  const [names, key] = [options.map(longName), /^--no-(.*)/.exec(unknown)?.[1] ?? ""];
  return names.includes(key) && names.includes("no-setting")
    ? `if that is in your settings, give --no-setting=${key}`
    : undefined;
}

/** The arguments of a command line that has been read, with the settings under them. */
export function completeArguments<Program extends ProgramDefinition>(
  definition: Program,
  { given, operands }: CommandLine,
  settings: readonly Given[],
): Arguments<OptionOf<Program>> {
  const names = new Set([...given, ...settings].map(([name]) => name));
  const options = optionsOf(definition).filter((option) => names.has(longName(option)));
  const lacking = options.find(({ needs }) => needs && !names.has(needs));
  if (lacking) throw invalid(`--${longName(lacking)} can only be used with --${lacking.needs}`);
  return toArguments<OptionOf<Program>>(options, given, operands, settings);
}

/** It may also be true of a word that turns out to be a value or an operand. */
function mayName(word: string, { flags }: OptionDefinition): boolean {
  if (word.startsWith("--")) return flags.includes(word.split("=", 1)[0] as string);
  return word.startsWith("-") && !flags.startsWith("--") && word.includes(flags.charAt(1));
}

function readWords(
  options: readonly OptionDefinition[],
  argv: readonly string[],
  passThrough: boolean,
): CommandLine {
  const given: Given[] = [];
  const parser = new Command().helpOption(false).passThroughOptions(passThrough).argument("[operands...]");
  parser.exitOverride().configureOutput({ writeErr: () => undefined });
  for (const option of options) {
    const name = longName(option);
    const known = new Option(option.flags);
    parser.addOption(known).on(`option:${known.name()}`, (value = "") => given.push([name, value]));
  }
  return { given, operands: parser.parse(argv, { from: "user" }).args };
}

function checkOption(option: OptionDefinition, given: ReadonlyMap<string, string>): void {
  const name = longName(option);
  const value = given.get(name);
  if (value === undefined) return;
  const rival = option.conflicts?.find((other) => given.has(other));
  if (rival) throw invalid(`--${name} cannot be used with --${rival}`);
  if ((option.completes === "file" || option.completes === "folder") && /^(-.|$)/.test(value)) {
    throw invalid(`--${name} needs a path, and got ${quoted(value)}`);
  }
  if (option.choices?.includes(value) === false)
    throw invalid(`--${name}: ${quoted(value)} is not one of ${option.choices.join(", ")}`);
}
