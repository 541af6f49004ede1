// A command line as one typed value. The type is worked out from the definition, so an option is declared once.
import { invalid } from "../../base/errors.js";
import { longName, type OptionDefinition, type ProgramDefinition, takesValue } from "./definition.js";

/** An option by its long name. A switch has the empty value. */
export type Given = readonly [name: string, value: string];

/** `--dry-run` is `dryRun`. An option that was not given is absent, so defaults can be laid under these. */
export type Arguments<Option extends OptionDefinition> = {
  readonly [One in Option as CamelCase<LongName<One>>]?: Value<One>;
} & {
  readonly operands: readonly string[];
  /** Every option of the command line, in the order typed. */
  readonly given: readonly Given[];
  readonly settings: readonly Given[];
};

export type OptionOf<Program extends ProgramDefinition> = Program["groups"][number]["options"][number];

export type LongName<Option> = Option extends { flags: `${string}--${infer Rest}` }
  ? Rest extends `${infer Name} ${string}`
    ? Name
    : Rest
  : never;

type CamelCase<Name> = Name extends `${infer Head}-${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail> & string>}`
  : Name;

/** One that needs parsing is a function, since a program decides which of several errors comes first. */
type Value<Option> = Option extends { repeats: true }
  ? string[]
  : Option extends { parse(text: string): infer Parsed }
    ? () => Parsed
    : Option extends { choices: readonly (infer Choice)[] }
      ? Choice
      : Option extends { flags: `${string}>` }
        ? string
        : true;

export function toArguments<Option extends OptionDefinition>(
  options: readonly Option[],
  given: readonly Given[],
  operands: readonly string[],
  settings: readonly Given[] = [],
): Arguments<Option> {
  const args: Record<string, unknown> = { given, settings, operands };
  const all = [...given, ...settings];
  for (const option of options) {
    const name = longName(option);
    const texts = all.filter(([other]) => other === name).map(([, text]) => text);
    if (texts.length > 0) args[camelCase(name)] = readValue(option, texts);
  }
  return args as Arguments<Option>;
}

function readValue(option: OptionDefinition, texts: string[]): unknown {
  const { repeats, parse } = option;
  const last = texts.at(-1) as string;
  if (repeats) return texts;
  if (!parse) return takesValue(option) ? last : true;
  return () => {
    try {
      return parse(last);
    } catch (error) {
      throw invalid(`--${longName(option)}: ${(error as Error).message}`);
    }
  };
}

/** Without the settings, for where they have no bearing. */
export function onlyGiven<Args extends { readonly given: readonly Given[] }>(args: Args): Args {
  const names = new Set(["given", "settings", "operands", ...args.given.map(([name]) => camelCase(name))]);
  return Object.fromEntries(Object.entries(args).filter(([key]) => names.has(key))) as Args;
}

function camelCase(name: string): string {
  return name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
}

/** For messages: `flagsGiven({ bg, dryRun })` is `["--dry-run"]` if only that was given. */
export function flagsGiven(values: Readonly<Record<string, unknown>>): string[] {
  return Object.keys(values)
    .filter((key) => values[key] !== undefined)
    .map((key) => `--${key.replace(/[A-Z]/g, "-$&").toLowerCase()}`);
}
