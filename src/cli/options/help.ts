import { type OptionDefinition, optionsOf, type ProgramDefinition } from "./definition.js";

const TERM_WIDTH = 28;

/** With the common options, these fill 24 lines. */
const SHORT_EXAMPLES = 3;

/** `-r, --rank=IDSET`. */
export function optionTerm({ flags }: OptionDefinition): string {
  return flags.replace(/ <(.*)>/, "=$1");
}

export function optionHelp({ help, choices }: OptionDefinition): string {
  return choices ? `${help} (${choices.join(", ")})` : help;
}

/** `prefix` is the program's name, before a subcommand's. */
export function renderHelp(definition: ProgramDefinition, prefix: string, short: boolean): string {
  const { name, usage, description, examples, groups, subcommands = [] } = definition;
  const width = Math.min(process.stdout.columns || 80, 100);
  const row = (term: string, text: string): string => {
    // On a narrow terminal two columns would leave no room for either.
    const indent = width < 64 ? 8 : TERM_WIDTH + 2;
    const lines = wrap(text, width - indent).map((line) => " ".repeat(indent) + line);
    const lead = `  ${term}`;
    return (
      lead.length + 2 > indent ? [lead, ...lines] : [lead + lines[0]?.slice(lead.length), ...lines.slice(1)]
    ).join("\n");
  };
  const sections = [`Usage: ${prefix}${name} ${usage}`];
  const rowOf = (option: OptionDefinition): string =>
    row(optionTerm(option).replace(/^--/, "    --"), optionHelp(option));
  const common = short ? optionsOf(definition).filter((option) => option.common) : [];
  const shown = common.length > 0 ? examples.slice(0, SHORT_EXAMPLES) : examples;
  if (shown.length > 0)
    sections.push(`Examples:\n${shown.map(([what, command]) => `  # ${what}\n  ${command}`).join("\n")}`);
  if (common.length > 0)
    return [...sections, common.map(rowOf).join("\n"), `${name} --help has all the options.`].join("\n\n");
  sections.push(wrap(description, width).join("\n"));
  if (subcommands.length > 0)
    sections.push(
      `The supported subcommands:\n${subcommands.map((one) => row(one.name, one.summary)).join("\n")}`,
    );
  for (const { title, options } of [...subcommands.flatMap((subcommand) => subcommand.groups), ...groups]) {
    sections.push(`${title}:\n${options.map(rowOf).join("\n")}`);
  }
  return sections.join("\n\n");
}

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length + 1 < width)
      lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}
