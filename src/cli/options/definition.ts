// The parser, --help, the manual pages, the completions and the arguments' types are all made from these.

export interface OptionDefinition<Name = string> {
  /** As commander reads them: `-r, --rank <IDSET>`. */
  readonly flags: string;
  readonly help: string;
  /** `-h` shows only these, where a program has any. */
  readonly common?: true;
  readonly repeats?: true;
  readonly choices?: readonly string[];
  readonly parse?: (text: string) => unknown;
  readonly completes?: "file" | "folder" | "targets" | "hosts" | "groups" | "user";
  /** Long names, without dashes, of the options that it cannot be used with. */
  readonly conflicts?: readonly Name[];
  /** Likewise, of an option that it needs. */
  readonly needs?: Name;
}

export interface OptionGroup<Name = string> {
  readonly title: string;
  readonly options: readonly OptionDefinition<Name>[];
}

/** `Name` is what its options may refer to. */
export interface ProgramDefinition<Name = string> {
  readonly name: string;
  readonly summary: string;
  readonly usage: string;
  readonly description: string;
  readonly examples: readonly (readonly [what: string, command: string])[];
  readonly groups: readonly OptionGroup<Name>[];
  /** Further sections of the manual page, each a list of terms and their meanings. */
  readonly sections?: Readonly<Record<string, readonly (readonly [string, string])[]>>;
  /** Options that other tools have and we do not, each with our way. */
  readonly foreign?: Readonly<Record<string, string>>;
  /** Its options end at the first operand, and the rest is a command with options of its own. */
  readonly takesCommand?: true;
  /** What its operands are completed with. Default: a command. */
  readonly operands?: "hosts" | "file";
  readonly subcommands?: readonly ProgramDefinition[];
}

/** The completion scripts call flux-exec with this, a kind of name, and the words typed so far. */
export const LIST_NAMES = "--list-names";

export function longName({ flags }: OptionDefinition): string {
  return /--([\w-]+)/.exec(flags)?.[1] as string;
}

export function spellings({ flags }: OptionDefinition): string[] {
  return flags.replace(/ <.*/, "").split(", ");
}

export function takesValue({ flags }: OptionDefinition): boolean {
  return flags.includes("<");
}

export function optionsOf({ groups }: ProgramDefinition): OptionDefinition[] {
  return groups.flatMap((group) => group.options);
}
