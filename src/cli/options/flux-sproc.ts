import { RowFormat } from "../sproc/format.js";
import type { Arguments, OptionOf } from "./arguments.js";
import { GENERAL } from "./common.js";
import type { OptionDefinition, ProgramDefinition } from "./definition.js";

export type SprocArguments = Arguments<OptionOf<typeof PS | typeof KILL | typeof WAIT>>;

const SHARED = [
  {
    flags: "-r, --rank <IDSET>",
    help: "these ranks, host names or @groups, or all; default the broker's own rank",
    completes: "targets",
  },
  { flags: "-x, --exclude <IDSET>", help: "leave these out", repeats: true, completes: "targets" },
  { flags: "-j, --jobid <JOBID>", help: "the processes that flux-exec --jobid started" },
  {
    flags: "-s, --service <NAME>",
    help: "ask this service of Flux, such as sdexec; default rexec",
    conflicts: ["jobid"],
  },
  { flags: "--uri <URI>", help: "the broker; default FLUX_URI" },
  { flags: "-h, --help", help: "print this help" },
] as const satisfies readonly OptionDefinition[];

function subcommand<const Own extends OptionDefinition>(
  name: string,
  usage: string,
  summary: string,
  own: readonly Own[],
) {
  const groups = [{ title: `Options of ${name}`, options: [...own, ...SHARED] }];
  return { name, usage, summary, description: summary, examples: [], groups };
}

const PS = subcommand("ps", "[OPTIONS]", "list processes", [
  { flags: "-n, --no-header", help: "leave out the heading" },
  {
    flags: "-o, --format <FORMAT>",
    help: "such as '{rank} {label:<12}', of pid, state, label, rank and cmd; 'sort:-pid ' before it sorts",
    parse: (text: string) => new RowFormat(text),
  },
]);

const KILL = subcommand("kill", "[OPTIONS] SIGNAL PID|LABEL", "signal a process group", [
  { flags: "-w, --wait", help: "then wait, and exit with its status" },
]);

const WAIT = subcommand("wait", "[OPTIONS] PID|LABEL", "wait for a process, and exit with its status", [
  { flags: "-o, --output", help: "print the last of its output" },
]);

export const FLUX_SPROC = {
  name: "flux-sproc",
  summary: "list, signal and wait for a broker's processes",
  usage: "ps | kill [-w] SIGNAL PID|LABEL | wait [-o] PID|LABEL",
  description: "Manages the processes that flux-exec --bg has started, on any number of ranks at once.",
  examples: [
    ["List them everywhere", "flux-sproc ps -r all"],
    ["Stop a daemon everywhere, and wait for it", "flux-sproc kill -r all -w TERM monitor"],
    ["Wait, and show its last output", "flux-sproc wait -r 3 -o monitor"],
  ],
  groups: [{ title: "General", options: GENERAL.options.slice(2) }],
  subcommands: [PS, KILL, WAIT],
} as const satisfies ProgramDefinition;
