import { Command, CommanderError, Option } from "commander";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { longName, type OptionDefinition, optionsOf, type ProgramDefinition } from "./definition.js";

export type Given = readonly [name: string, value: string];

/** What was given on a command line, by long name. */
export class Arguments {
  readonly operands: string[];
  readonly #given: readonly Given[];

  constructor(given: readonly Given[], operands: string[]) {
    this.#given = given;
    this.operands = operands;
  }

  has(name: string): boolean {
    return this.#given.some(([other]) => other === name);
  }

  /** The last, where it was repeated. */
  value(name: string): string | undefined {
    return this.values(name).at(-1);
  }

  values(name: string): string[] {
    return this.inOrder([name]).map(([, value]) => value);
  }

  inOrder(names: readonly string[]): Given[] {
    return this.#given.filter(([name]) => names.includes(name));
  }

  /** Reads a value, and names the option if it is bad. */
  read<T>(name: string, parse: (text: string) => T): T | undefined {
    const text = this.value(name);
    try {
      return text === undefined ? undefined : parse(text);
    } catch (error) {
      throw invalid(`--${name}: ${(error as Error).message}`);
    }
  }
}

export function parseArguments(definition: ProgramDefinition, argv: readonly string[]): Arguments {
  const options = optionsOf(definition);
  const passThrough = definition.takesCommand === true;
  const mentioned = options.filter((option) => argv.some((word) => mayName(word, option)));
  let read: { given: Given[]; operands: string[] };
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
    const ourWay = definition.foreign?.[unknown];
    if (ourWay) throw invalid(`unknown option '${unknown}'; ${ourWay}`);
    throw invalid(`${error.message.replace(/^error: /, "").replace("\n", " ")}; see --help`);
  }
  const { given, operands } = read;
  // commander does not say which spelling it saw.
  if (given.some(([name]) => name === "help") && !argv.includes("--help")) given.push(["help", "short"]);
  const parsed = new Arguments(given, operands);
  for (const option of mentioned) if (parsed.has(longName(option))) checkOption(option, parsed);
  return parsed;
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
): { given: Given[]; operands: string[] } {
  const given: Given[] = [];
  const parser = new Command().helpOption(false).passThroughOptions(passThrough).argument("[operands...]");
  parser.exitOverride().configureOutput({ writeErr: () => undefined });
  for (const option of options) {
    const name = longName(option);
    parser.addOption(new Option(option.flags));
    parser.on(`option:${name}`, (value = "") => given.push([name, value]));
  }
  return { given, operands: parser.parse(argv, { from: "user" }).args };
}

function checkOption(option: OptionDefinition, parsed: Arguments): void {
  const name = longName(option);
  const rival = option.conflicts?.find((other) => parsed.has(other));
  if (rival) throw invalid(`--${name} cannot be used with --${rival}`);
  if (option.needs && !parsed.has(option.needs))
    throw invalid(`--${name} can only be used with --${option.needs}`);
  const value = parsed.value(name) as string;
  if ((option.completes === "file" || option.completes === "folder") && /^(-.|$)/.test(value)) {
    throw invalid(`--${name} needs a path, and got ${quoted(value)}`);
  }
  if (option.choices?.includes(value) === false)
    throw invalid(`--${name}: ${quoted(value)} is not one of ${option.choices.join(", ")}`);
}

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw invalid(`${quoted(text)} is not a whole number, 1 or more`);
}
