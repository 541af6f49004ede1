// The parser, --help, the manual pages and the completions are all made from these.

export interface OptionDefinition {
  /** As commander reads them: `-r, --rank <IDSET>`. */
  readonly flags: string;
  readonly help: string;
  /** `-h` shows only these, where a program has any. */
  readonly common?: true;
  readonly repeats?: true;
  readonly choices?: readonly string[];
  readonly completes?: "file" | "folder" | "targets" | "hosts" | "groups" | "user";
  /** Long names, without dashes, of the options that it cannot be used with. */
  readonly conflicts?: readonly string[];
  /** Likewise, of an option that it needs. */
  readonly needs?: string;
}

export interface OptionGroup {
  readonly title: string;
  readonly options: readonly OptionDefinition[];
}

export interface ProgramDefinition {
  readonly name: string;
  readonly summary: string;
  readonly usage: string;
  readonly description: string;
  readonly examples: readonly (readonly [what: string, command: string])[];
  readonly groups: readonly OptionGroup[];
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

export function longName({ flags }: OptionDefinition): string {
  return /--([\w-]+)/.exec(flags)?.[1] as string;
}

export function optionsOf({ groups }: ProgramDefinition): OptionDefinition[] {
  return groups.flatMap((group) => group.options);
}
