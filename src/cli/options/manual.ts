import type { OptionGroup, ProgramDefinition } from "./definition.js";
import { FLUX_COPY } from "./flux-copy.js";
import { FLUX_EXEC } from "./flux-exec.js";
import { FLUX_HOSTS } from "./flux-hosts.js";
import { FLUX_SPROC } from "./flux-sproc.js";
import { FLUX_START } from "./flux-start.js";
import { optionHelp, optionTerm } from "./help.js";

export const PROGRAMS: readonly ProgramDefinition[] = [
  FLUX_EXEC,
  FLUX_COPY,
  FLUX_HOSTS,
  FLUX_START,
  FLUX_SPROC,
];

function roff(text: string): string {
  return text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq").replace(/^\./, "\\&.");
}

function term(name: string, meaning: string): string[] {
  return [".TP", `\\fB${roff(name)}\\fR`, roff(meaning)];
}

function optionGroup({ title, options }: OptionGroup): string[] {
  return [
    `.SS "${roff(title)}"`,
    ...options.flatMap((option) => term(optionTerm(option), optionHelp(option))),
  ];
}

export function renderManual(definition: ProgramDefinition, version: string): string {
  const { name, summary, usage, description, examples, groups, sections = {}, subcommands = [] } = definition;
  const others = PROGRAMS.filter((program) => program !== definition).map((program) => `${program.name}(1)`);
  return [
    `.TH ${roff(name.toUpperCase())} 1 "" "flux-exec ${version}" "User Commands"`,
    ...[".nh", ".ad l", ".SH NAME", `${roff(name)} \\- ${roff(summary)}`],
    ...[".SH SYNOPSIS", `\\fB${roff(name)}\\fR ${roff(usage)}`, ".SH DESCRIPTION", roff(description)],
    ...subcommands.flatMap((subcommand) =>
      term(`${subcommand.name} ${subcommand.usage}`, subcommand.summary),
    ),
    ".SH OPTIONS",
    ...[...subcommands.flatMap((subcommand) => subcommand.groups), ...groups].flatMap(optionGroup),
    ...Object.entries(sections).flatMap(([title, rows]) => [
      `.SH ${title}`,
      ...rows.flatMap((row) => term(...row)),
    ]),
    ".SH EXAMPLES",
    ...examples.flatMap(([what, command]) => [".PP", `${roff(what)}:`, ".IP", ".nf", roff(command), ".fi"]),
    ...[
      ".SH SEE ALSO",
      roff([...others, "ssh_config(5)"].join(", ")),
      ".PP",
      roff(
        "The full manual is in /usr/share/doc/flux-exec, or for an install by npm in $(npm root --global)/flux-exec/docs.",
      ),
      "",
    ],
  ].join("\n");
}
