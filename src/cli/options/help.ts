import type { OptionDefinition, ProgramDefinition } from "./definition.js";

const TERM_WIDTH = 28;

/** `-r, --rank=IDSET`. */
export function optionTerm({ flags }: OptionDefinition): string {
  return flags.replace(/ <(.*)>/, "=$1");
}

export function optionHelp({ help, choices }: OptionDefinition): string {
  return choices ? `${help} (${choices.join(", ")})` : help;
}

/** `prefix` is the program's name, before a subcommand's. */
export function renderHelp(definition: ProgramDefinition, prefix: string): string {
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
  if (examples.length > 0)
    sections.push(`Examples:\n${examples.map(([what, command]) => `  # ${what}\n  ${command}`).join("\n")}`);
  sections.push(wrap(description, width).join("\n"));
  for (const { title, options } of [...subcommands.flatMap((subcommand) => subcommand.groups), ...groups]) {
    const rows = options.map((option) =>
      row(optionTerm(option).replace(/^--/, "    --"), optionHelp(option)),
    );
    sections.push(`${title}:\n${rows.join("\n")}`);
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
