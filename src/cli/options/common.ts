import { parseDuration } from "../../base/duration.js";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { FORMAT_NAMES } from "../../hosts/formats/names.js";
import { HELPER_CHOICES } from "../../process/seam.js";
import type { Arguments } from "./arguments.js";
import type { OptionDefinition, OptionGroup } from "./definition.js";

export type GeneralArguments = Arguments<(typeof GENERAL.options)[number]>;

/** Where the hosts come from, and how they are reached. */
export type ConnectArguments = Arguments<
  (typeof HOSTS.options | typeof TARGETS | typeof SSH.options)[number] | typeof HELPER | typeof WORKERS
>;

export function parseCount(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw invalid(`${quoted(text)} is not a whole number, 1 or more`);
}

export const HOSTFILE_FORMAT = {
  flags: "--hostfile-format <NAME>",
  help: "the file's format, where its content has two readings",
  choices: FORMAT_NAMES,
} as const satisfies OptionDefinition;

const NOT_A_LIST = ["test-size", "uri"] as const;

export const HOSTS = {
  title: "Hosts",
  options: [
    {
      flags: "-w, --hosts <HOSTS>",
      help: "the hosts, such as node[0-3] or @gpu!node7",
      common: true,
      repeats: true,
      completes: "hosts",
      conflicts: NOT_A_LIST,
    },
    {
      flags: "-g, --group <NAME>",
      help: "the hosts of a group, as -w @NAME",
      common: true,
      repeats: true,
      completes: "groups",
      conflicts: NOT_A_LIST,
    },
    { flags: "-a, --all", help: "all the site's hosts", conflicts: NOT_A_LIST },
    {
      flags: "--hostfile <FILE>",
      help: "the hosts from a file or an Ansible inventory; with -g, only that group",
      completes: "file",
      conflicts: NOT_A_LIST,
    },
    HOSTFILE_FORMAT,
    { flags: "--test-size <N>", help: "N ranks as processes on this machine", conflicts: ["uri"] },
    { flags: "--uri <URI>", help: "any connector, such as local://PATH for a broker" },
  ],
} as const satisfies OptionGroup;

export const TARGETS = [
  {
    flags: "-r, --rank <IDSET>",
    help: "only these ranks, host names or @groups; default all",
    completes: "targets",
  },
  {
    flags: "-x, --exclude <IDSET>",
    help: "leave these out; repeats add up",
    common: true,
    repeats: true,
    completes: "targets",
  },
  {
    flags: "-j, --jobid <JOBID>",
    help: "only the nodes of a Flux or Slurm job; -r and -x then count within it",
  },
] as const satisfies readonly OptionDefinition[];

export const SSH = {
  title: "SSH",
  options: [
    { flags: "--user <NAME>", help: "log in as NAME", completes: "user" },
    { flags: "-i, --identity <FILE>", help: "log in with this key", repeats: true, completes: "file" },
    {
      flags: "-F, --ssh-config <FILE>",
      help: "read this instead of the usual ssh_config files",
      completes: "file",
    },
    { flags: "-o, --ssh-option <KEY=VALUE>", help: "an option of ssh_config", repeats: true },
    { flags: "-J, --jump <HOST>", help: "go through this jump host, or a chain of them" },
    {
      flags: "--transport <KIND>",
      help: "SSH in process, or the system's ssh; auto picks host by host",
      choices: ["auto", "ssh2", "openssh"],
    },
    { flags: "--ask-pass", help: "ask once for the SSH password" },
    {
      flags: "-t, --connect-timeout <DURATION>",
      help: "give up on a host after this long; default 10s",
      parse: parseDuration,
    },
  ],
} as const satisfies OptionGroup;

export const HELPER = {
  flags: "--helper <KIND>",
  help: "what looks after commands on a host; auto takes Python where there is one",
  choices: HELPER_CHOICES,
} as const satisfies OptionDefinition;

export const WORKERS = {
  flags: "--workers <N>",
  help: "threads that share the connections; the default follows cores, hosts and bytes",
  parse: parseCount,
} as const satisfies OptionDefinition;

export const SPEED = {
  title: "Speed",
  options: [
    {
      flags: "--persist <DURATION>",
      help: "keep the logins for later runs with this option, until they have been idle this long",
      parse: parseDuration,
    },
    WORKERS,
  ],
} as const satisfies OptionGroup;

export const SLIPS = {
  title: "Slips (what was probably not meant)",
  options: [
    { flags: "--yes", help: "warn of a slip and go on, without asking" },
    { flags: "--strict", help: "make a slip an error" },
    {
      flags: "--protect <HOSTS>",
      help: "ask, or need --yes, if a range, group or file brings one of these",
      completes: "hosts",
    },
    { flags: "--confirm-above <N>", help: "ask before a typed run on more hosts", parse: parseCount },
  ],
} as const satisfies OptionGroup;

export const NO_CONFIG = {
  flags: "--no-config",
  help: "read no settings, of yours or the site's",
} as const satisfies OptionDefinition;

export const NO_SETTING = {
  flags: "--no-setting <KEY>",
  help: "leave out this setting, such as login; repeats add up",
  repeats: true,
} as const satisfies OptionDefinition;

export const RECORDS = {
  title: "Settings and records",
  options: [
    NO_CONFIG,
    NO_SETTING,
    {
      flags: "--journal <WHEN>",
      help: "which runs go into your journal, for @last:failed; default typed",
      choices: ["typed", "always", "never"],
    },
    { flags: "--audit", help: "tell syslog here and on each host; a host that cannot log runs nothing" },
  ],
} as const satisfies OptionGroup;

export const SETTINGS_FILES = [
  "~/.config/flux-exec/config.toml, /etc/xdg/flux-exec/config.toml, /etc/flux-exec/config.toml",
  "Settings, whose keys are long options. The first wins, and the command line over all.",
] as const;

export const GENERAL = {
  title: "General",
  options: [
    { flags: "-v, --verbose", help: "show steps and timings on stderr" },
    { flags: "-q, --quiet", help: "no summary, warnings or progress; errors still show" },
    {
      flags: "--completion <SHELL>",
      help: "print the completion script for a shell",
      choices: ["bash", "zsh", "fish"],
    },
    { flags: "-V, --version", help: "print the version" },
    { flags: "-h, --help", help: "print help; -h may have only the common options" },
  ],
} as const satisfies OptionGroup;

export const VALUES = [
  [
    "HOSTS",
    "Names such as node[0-3,7], node[0-30/2] or admin@node1:2222; a wildcard such as gpu*; ^FILE, or - for stdin; @GROUP or @SOURCE:GROUP. Between them, from left to right: a,b both; a!b without; a&b common to both; a^b in just one.",
  ],
  [
    "Groups",
    "@GROUP is sought in the hosts file, ClusterShell's default source, genders and dsh. A SOURCE is one of ClusterShell's, genders, dsh, or Slurm's partition, state, feature, reservation or job. @last:failed, @last:ok and @last:odd are from the last run of this terminal or script.",
  ],
  [
    "Hosts file",
    "A hostlist a line, with # comments, and [name] to open a group; or a file of Ansible, Flux, MPI, genders, ClusterShell, pssh, GNU parallel or Grid Engine.",
  ],
  [
    "IDSET",
    "Ranks such as 0-3,7, or all; or anything of HOSTS. A rank is a position in the host list, from 0.",
  ],
  ["DURATION", "Such as 10, 0.5, 500ms, 90s, 5m or 1h."],
] as const;

export const SOURCE_TIMEOUT = [
  "FLUX_EXEC_SOURCE_TIMEOUT",
  "How long a group source or ansible-inventory may take. Default 20s, and 60s for Ansible and squeue.",
] as const;

export const ENVIRONMENT = [
  ["FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE", "The hosts, where no option names them."],
  ["FLUX_URI", "The broker to use, where those are not set."],
  ["WCOLL", "pdsh's hosts file, where none of the above is set."],
  [
    "SLURM_JOB_NODELIST, PBS_NODEFILE, LSB_MCPU_HOSTS, PE_HOSTFILE",
    "The hosts, where nothing else names any.",
  ],
  SOURCE_TIMEOUT,
  ["NO_COLOR", "Turns colour off."],
] as const;
