// The parser, --help, the manual pages and the completions are all made from these.

export interface OptionDefinition {
  /** As commander reads them: `-r, --rank <IDSET>`. */
  readonly flags: string;
  readonly help: string;
  readonly repeats?: true;
  readonly choices?: readonly string[];
  readonly completes?: "file" | "folder" | "targets" | "hosts" | "user";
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
  readonly subcommands?: readonly ProgramDefinition[];
}

export function longName({ flags }: OptionDefinition): string {
  return /--([\w-]+)/.exec(flags)?.[1] as string;
}

export function optionsOf({ groups }: ProgramDefinition): OptionDefinition[] {
  return groups.flatMap((group) => group.options);
}

const HOSTS: OptionGroup = {
  title: "Hosts",
  options: [
    {
      flags: "-w, --hosts <HOSTLIST>",
      help: "the hosts, in rank order, such as node[0-3]; repeats append",
      repeats: true,
      completes: "hosts",
      conflicts: ["hostfile", "test-size", "uri"],
    },
    {
      flags: "--hostfile <FILE>",
      help: "the hosts from a file: plain, Flux TOML, Ansible INI or MPI",
      completes: "file",
      conflicts: ["test-size", "uri"],
    },
    { flags: "--test-size <N>", help: "N ranks as processes on this machine", conflicts: ["uri"] },
    { flags: "--uri <URI>", help: "any connector, such as local://PATH for a broker" },
  ],
};

const SSH: OptionGroup = {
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
    { flags: "-t, --connect-timeout <DURATION>", help: "give up on a host after this long; default 10s" },
  ],
};

const GENERAL: OptionGroup = {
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
    { flags: "-h, --help", help: "print this help" },
  ],
};

const FOREGROUND_ONLY = ["fanout", "timeout", "fail-fast", "gather", "diff", "json", "outdir", "failed-to"];
const LAUNCH_ONLY = ["bg", "shell", "dir", "env", "sudo", "with-imp", "fanout", "fail-fast"];

const ENVIRONMENT = [
  ["FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE", "The hosts, where no option names them."],
  ["FLUX_URI", "The broker to use, where those are not set."],
  ["WCOLL", "pdsh's hosts file, where none of the above is set."],
  ["NO_COLOR", "Turns colour off."],
] as const;

export const FLUX_EXEC: ProgramDefinition = {
  name: "flux-exec",
  summary: "run a command on many hosts",
  usage: "[OPTIONS] COMMAND [ARG...]",
  description:
    "Runs COMMAND on every host at once, with its arguments exactly as given. Stdin goes to all of them, signals are passed on, and the exit status is the largest of theirs.",
  examples: [
    ["Label each line with its rank", "flux-exec -w 'node[0-63]' -l uname -r"],
    ["See which hosts differ", "flux-exec -w 'node[0-63]' --diff cat /etc/resolv.conf"],
    ["Use a shell, and send a file to every host", "flux-exec -w 'node[0-63]' -c 'cat > /etc/motd' < motd"],
    ["Roll through a group, four at a time", "flux-exec -r @gpu -f 4 --fail-fast systemctl restart slurmd"],
    ["Try it on this machine", "flux-exec --test-size=4 -l printenv FLUX_EXEC_RANK"],
  ],
  groups: [
    HOSTS,
    {
      title: "Targets",
      options: [
        {
          flags: "-r, --rank <IDSET>",
          help: "run on these ranks, host names or @groups; default all",
          completes: "targets",
        },
        {
          flags: "-x, --exclude <IDSET>",
          help: "leave these out; repeats add up",
          repeats: true,
          completes: "targets",
        },
        {
          flags: "-j, --jobid <JOBID>",
          help: "run on the nodes of a Flux or Slurm job; -r and -x then count within it",
        },
        { flags: "--dry-run", help: "print the rank and host of each target, and run nothing" },
      ],
    },
    {
      title: "Running",
      options: [
        { flags: "-c, --shell", help: "COMMAND is a script for /bin/sh -c" },
        { flags: "-n, --noinput", help: "never read stdin; the commands get EOF" },
        {
          flags: "-d, --dir <DIR>",
          help: "working directory; default yours, and none for the login directory",
          completes: "folder",
        },
        {
          flags: "--env <RULE>",
          help: "NAME=VALUE sets, NAME or a glob passes on, -NAME or -GLOB holds back",
          repeats: true,
        },
        { flags: "-f, --fanout <N>", help: "run at most N commands at once; default all" },
        {
          flags: "-u, --timeout <DURATION>",
          help: "send TERM to a command after this long, and KILL 2s later",
        },
        { flags: "--fail-fast", help: "after a failure, start no more ranks" },
        {
          flags: "--sudo",
          help: "run as root through sudo, asking at most once for a password",
          conflicts: ["with-imp"],
        },
        { flags: "--with-imp", help: "put 'IMP run' before COMMAND" },
        {
          flags: "--imp <PATH>",
          help: "the IMP, where the configuration does not name it",
          completes: "file",
          needs: "with-imp",
        },
      ],
    },
    {
      title: "Output",
      options: [
        {
          flags: "-l, --label-io",
          help: "start each line with its rank",
          conflicts: ["label-host", "gather", "diff", "json"],
        },
        {
          flags: "-L, --label-host",
          help: "start each line with its host",
          conflicts: ["gather", "diff", "json"],
        },
        {
          flags: "-b, --gather",
          help: "print each distinct output once, under its hosts",
          conflicts: ["json"],
        },
        {
          flags: "--diff",
          help: "gather, and show the others as diffs against the largest group",
          conflicts: ["json"],
        },
        { flags: "--json", help: "print one JSON object for each rank, as it ends" },
        { flags: "--outdir <DIR>", help: "write HOST.out and HOST.err there instead", completes: "folder" },
        {
          flags: "--failed-to <FILE>",
          help: "write the hosts that failed or never started, for a retry with --hostfile",
          completes: "file",
        },
      ],
    },
    {
      title: "Background (needs a broker)",
      options: [
        { flags: "--bg", help: "start in the background, and print RANK: PID", conflicts: FOREGROUND_ONLY },
        { flags: "--waitable", help: "keep the exit status for flux-sproc wait", needs: "bg" },
        { flags: "--label <NAME>", help: "name the process, for flux-sproc and --attach" },
        {
          flags: "--attach",
          help: "show the output of the process that COMMAND names; Ctrl-C detaches",
          conflicts: [...LAUNCH_ONLY, "label"],
        },
      ],
    },
    SSH,
    GENERAL,
  ],
  sections: {
    "EXIT STATUS": [
      ["0 to 255", "The largest of the ranks' codes."],
      ["128 + N", "Signal N ended a command, or kept ranks from starting."],
      ["126, 127", "The command is not executable, or was not found."],
      ["124", "--timeout ended a command."],
      [
        "68",
        "A host could not be reached, trusted or logged in to, or was lost; or -r names one that does not exist.",
      ],
      ["1", "Bad usage or input, or a forced exit."],
    ],
    ENVIRONMENT: [
      ...ENVIRONMENT,
      ["FLUX_EXEC_IMP", "The IMP, for --with-imp."],
      ["FLUX_EXEC_RANK, FLUX_EXEC_SIZE, FLUX_EXEC_HOST", "Set for the command."],
    ],
    FILES: [
      ["~/.config/flux-exec/hosts, /etc/xdg/flux-exec/hosts", "The hosts, where nothing else names them."],
    ],
  },
};

export const FLUX_START: ProgramDefinition = {
  name: "flux-start",
  summary: "connect to hosts once, and serve them as a Flux instance",
  usage: "[OPTIONS] [COMMAND [ARG...]]",
  description:
    "Logs in to the hosts, serves them on a Unix socket, and runs COMMAND (default: your shell) with FLUX_URI set. It ends with COMMAND, and exits with its status.",
  examples: [
    ["A shell in which flux-exec needs no login", "flux-start -w 'node[0-63]'"],
    ["The same, in the background", `eval "$(flux-start -w 'node[0-63]' --daemon)"`],
    ["See which ranks are up, then stop", "flux-start --status; flux-start --stop"],
  ],
  groups: [
    HOSTS,
    {
      title: "Broker",
      options: [
        {
          flags: "--daemon",
          help: "print 'export FLUX_URI=...' and stay in the background",
          conflicts: ["status", "stop"],
        },
        {
          flags: "--socket <PATH>",
          help: "listen here; its folder must be yours, with mode 0700",
          completes: "file",
        },
        {
          flags: "--status",
          help: "show which ranks are up",
          conflicts: ["stop", "hosts", "hostfile", "test-size"],
        },
        {
          flags: "--stop",
          help: "end the broker and all its processes",
          conflicts: ["hosts", "hostfile", "test-size"],
        },
      ],
    },
    SSH,
    GENERAL,
  ],
  sections: { ENVIRONMENT },
};

function sprocCommand(
  name: string,
  usage: string,
  summary: string,
  ...own: OptionDefinition[]
): ProgramDefinition {
  const options: OptionDefinition[] = [
    ...own,
    {
      flags: "-r, --rank <IDSET>",
      help: "these ranks, host names or @groups, or all; default the broker's own rank",
      completes: "targets",
    },
    { flags: "-x, --exclude <IDSET>", help: "leave these out", repeats: true, completes: "targets" },
    { flags: "-j, --jobid <JOBID>", help: "the processes that flux-exec --jobid started" },
    { flags: "--uri <URI>", help: "the broker; default FLUX_URI" },
    { flags: "-h, --help", help: "print this help" },
  ];
  return {
    name,
    usage,
    summary,
    description: summary,
    examples: [],
    groups: [{ title: `Options of ${name}`, options }],
  };
}

export const FLUX_SPROC: ProgramDefinition = {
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
  subcommands: [
    sprocCommand("ps", "[OPTIONS]", "list processes", {
      flags: "-n, --no-header",
      help: "leave out the heading",
    }),
    sprocCommand("kill", "[OPTIONS] SIGNAL PID|LABEL", "signal a process group", {
      flags: "-w, --wait",
      help: "then wait, and exit with its status",
    }),
    sprocCommand("wait", "[OPTIONS] PID|LABEL", "wait for a process, and exit with its status", {
      flags: "-o, --output",
      help: "print the last of its output",
    }),
  ],
};
