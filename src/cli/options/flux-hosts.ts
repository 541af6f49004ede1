import type { Arguments, OptionOf } from "./arguments.js";
import { GENERAL, HOSTFILE_FORMAT, SOURCE_TIMEOUT, VALUES } from "./common.js";
import type { ProgramDefinition } from "./definition.js";

export type HostsArguments = Arguments<OptionOf<typeof FLUX_HOSTS>>;

export const FLUX_HOSTS = {
  name: "flux-hosts",
  summary: "fold, expand and count lists of hosts",
  usage: "[-f | -e | -c | -l] [OPTIONS] [HOSTS...]",
  description:
    "Reads HOSTS as flux-exec's -w does, from its arguments or else from stdin. Like nodeset, it sorts them and drops repeats.",
  examples: [
    ["Fold names", "printf '%s\\n' node2 node1 node3 | flux-hosts"],
    ["Loop over a group", "for host in $(flux-hosts -e '@gpu!node7'); do ping -c1 $host; done"],
    ["Count the drained nodes of a partition", "flux-hosts -c '@partition:gpu&@state:drain'"],
    ["List the groups of an inventory", "flux-hosts -l --hostfile inventory.yml"],
  ],
  operands: "hosts",
  groups: [
    {
      title: "What to print",
      options: [
        {
          flags: "-f, --fold",
          help: "one hostlist; the default",
          conflicts: ["expand", "count", "list", "list-all"],
        },
        {
          flags: "-e, --expand",
          help: "every name, with spaces between",
          conflicts: ["count", "list", "list-all"],
        },
        { flags: "-c, --count", help: "how many hosts there are", conflicts: ["list", "list-all"] },
        { flags: "-l, --list", help: "the groups that @NAME finds; with HOSTS, those that have one of them" },
        { flags: "-L, --list-all", help: "the same, and the groups of every source" },
        {
          flags: "-S, --separator <TEXT>",
          help: "between the names of -e, such as , or \\n",
          needs: "expand",
        },
        { flags: "--keep-order", help: "keep the order and the repeats, as flux-exec gives ranks" },
      ],
    },
    {
      title: "Hosts",
      options: [
        { flags: "-a, --all", help: "all the site's hosts" },
        { flags: "-x, --exclude <HOSTS>", help: "leave these out", repeats: true, completes: "hosts" },
        {
          flags: "--hostfile <FILE>",
          help: "take groups from this file; with no HOSTS, all its hosts",
          completes: "file",
        },
        HOSTFILE_FORMAT,
      ],
    },
    GENERAL,
  ],
  sections: {
    VALUES: VALUES.slice(0, 3),
    "EXIT STATUS": [
      ["0", "It printed the answer, which may be no hosts at all."],
      ["1", "Bad usage or input, or a group that was not found."],
    ],
    ENVIRONMENT: [["FLUX_EXEC_HOSTFILE", "The hosts file, where no option names one."], SOURCE_TIMEOUT],
  },
} as const satisfies ProgramDefinition;
