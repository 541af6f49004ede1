import { parseDuration } from "../../base/duration.js";
import type { Arguments, OptionOf } from "./arguments.js";
import {
  ENVIRONMENT,
  GENERAL,
  HELPER,
  HOSTS,
  parseCount,
  RECORDS,
  SETTINGS_FILES,
  SLIPS,
  SPEED,
  SSH,
  TARGETS,
  VALUES,
} from "./common.js";
import type { ProgramDefinition } from "./definition.js";
import type { CopyArguments } from "./flux-copy.js";

export type ExecArguments = Arguments<OptionOf<typeof FLUX_EXEC>>;

/** What flux-exec and flux-copy have in common, and the few that their shared code heeds in flux-exec alone. */
export type RunArguments = Pick<
  ExecArguments,
  (keyof ExecArguments & keyof CopyArguments) | "interactive" | "reboot" | "check" | "wait"
>;

const ROLLING = ["wait", "check", "reboot", "pause", "max-failures"] as const;
const FOREGROUND_ONLY = [
  "fanout",
  "timeout",
  "fail-fast",
  "gather",
  "diff",
  "json",
  "outdir",
  "failed-to",
  ...ROLLING,
] as const;
const LAUNCH_ONLY = [
  "bg",
  "shell",
  "dir",
  "env",
  "sudo",
  "with-imp",
  "fanout",
  "fail-fast",
  "tty",
  "outlive",
  "script",
  ...ROLLING,
] as const;

export const FLUX_EXEC = {
  name: "flux-exec",
  summary: "run a command on many hosts",
  takesCommand: true,
  usage: "[OPTIONS] COMMAND [ARG...]",
  description:
    "Runs COMMAND on every host at once, with its arguments exactly as given. Stdin goes to all of them, signals are passed on, and the exit status is the largest of theirs.",
  examples: [
    ["Label each line with its host", "flux-exec -w 'node[0-63]' -L uname -r"],
    ["See which hosts of a group differ", "flux-exec -g compute --diff cat /etc/resolv.conf"],
    [
      "Reboot four at a time, and check each",
      "flux-exec -a -f4 --fail-fast --reboot --check 'munge -n' reboot",
    ],
    ["Use a shell, and send a file to every host", "flux-exec -w 'node[0-63]' -c 'cat > /etc/motd' < motd"],
    ["Run a local script", "flux-exec -w '@partition:gpu!@state:drain' -L --script ./health.sh"],
    ["Try it on this machine", "flux-exec --test-size=4 -l printenv FLUX_EXEC_RANK"],
  ],
  foreign: {
    "-S": "the exit status is always the largest of the hosts'",
    "-N": "lines have no label unless you give -L",
    "-R": "flux-exec always uses SSH; --transport=openssh takes the system's ssh",
    "-X": "leave a group out with -x @NAME",
    "-A": "-a is all the site's hosts",
    "-P": "a partition is -w @partition:NAME",
    "-B": "-b gathers stderr too",
    "-p": "a port goes after the host, as in -w 'node[1-4]:2222'",
    "--copy": "that is flux-copy SOURCE DEST",
    "--rcopy": "that is flux-copy --fetch SOURCE DIR",
    "--nostdin": "that is -n",
  },
  groups: [
    HOSTS,
    {
      title: "Targets",
      options: [
        ...TARGETS,
        { flags: "--dry-run", help: "print the rank and host of each target, and run nothing" },
      ],
    },
    {
      title: "Running",
      options: [
        { flags: "-c, --shell", help: "COMMAND is a script for /bin/sh -c", common: true },
        { flags: "--login", help: "as ssh: your shell, directory and environment there", common: true },
        {
          flags: "--script <FILE>",
          help: "run this local script; COMMAND is its arguments",
          completes: "file",
          conflicts: ["shell", "with-imp"],
        },
        {
          flags: "--interactive",
          help: "a prompt, over connections that stay up",
          conflicts: [
            "script",
            "bg",
            "attach",
            "label",
            "tty",
            "outlive",
            "with-imp",
            "reboot",
            "check",
            "outdir",
            "failed-to",
          ],
        },
        { flags: "-n, --noinput", help: "never read stdin; the commands get EOF" },
        {
          flags: "-d, --dir <DIR>",
          help: "working directory; default yours, and ~ is the home on each host",
          completes: "folder",
        },
        {
          flags: "--env <RULE>",
          help: "NAME=VALUE sets, NAME or a glob passes on, -NAME or -GLOB holds back",
          repeats: true,
        },
        {
          flags: "-u, --timeout <DURATION>",
          help: "send TERM to a command after this long, and KILL 2s later",
          parse: parseDuration,
        },
        { flags: "--tty", help: "give each command a terminal; with one rank, as ssh -t" },
        { flags: "--outlive", help: "commands run on if flux-exec or the connection is lost; implies -n" },
        HELPER,
        {
          flags: "--sudo",
          help: "run as root, asking at most once for a password",
          common: true,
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
      title: "Rolling",
      options: [
        {
          flags: "-f, --fanout <N>",
          help: "run on at most N hosts at once; default all",
          parse: parseCount,
          common: true,
        },
        {
          flags: "--pause <DURATION>",
          help: "wait between one rank's end and the next one's start",
          parse: parseDuration,
          needs: "fanout",
        },
        { flags: "--fail-fast", help: "after a failure, start no more ranks" },
        { flags: "--max-failures <N|N%>", help: "start no more ranks once more than this many have failed" },
        {
          flags: "--wait <DURATION>",
          help: "keep trying a host that is down, a reboot or a check for this long",
          parse: parseDuration,
        },
        { flags: "--check <SCRIPT>", help: "this /bin/sh script must succeed too, before a rank is done" },
        { flags: "--reboot", help: "COMMAND takes the host down; wait until it is back, 10m by default" },
      ],
    },
    {
      title: "Output",
      options: [
        {
          flags: "-l, --label-io",
          help: "start each line with its rank",
          conflicts: ["gather", "diff", "json"],
        },
        {
          flags: "-L, --label-host",
          help: "start each line with its host",
          common: true,
        },
        {
          flags: "-b, --gather",
          help: "print each distinct output once, under its hosts",
          common: true,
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
    SPEED,
    SLIPS,
    RECORDS,
    {
      ...GENERAL,
      options: [
        { flags: "--compat-dir", help: "print the folder of the stand-ins for pdsh, pdcp, rpdcp and dshbak" },
        ...GENERAL.options,
      ],
    },
  ],
  sections: {
    VALUES,
    "WHAT THE COMMAND GETS": [
      [
        "Directory",
        "Yours, or /tmp with a warning on a host that lacks it. A host that lacks the directory of -d does not run it.",
      ],
      [
        "Environment",
        "Yours. Over SSH, variables about your login or your node, and what looks like a credential, stay behind. With --sudo, sudo's own rules apply too. What --env names always arrives.",
      ],
      ["Stdin", "All of it, at the pace of the slowest reader."],
      [
        "Signals",
        "INT, TERM, HUP, QUIT, USR1 and USR2, to its process group; the first four to its whole session. A second INT within a second forces an exit. KILL, if flux-exec dies, unless --outlive is given.",
      ],
    ],
    "EXIT STATUS": [
      ["0 to 255", "The largest of the ranks' codes."],
      ["128 + N", "Signal N ended a command, or kept ranks from starting."],
      ["126, 127", "The command is not executable, or was not found."],
      ["141", "The reader of the output has gone."],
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
      [
        "~/.config/flux-exec/hosts, /etc/xdg/flux-exec/hosts, /etc/flux-exec/hosts",
        "The hosts, where nothing else names them.",
      ],
      SETTINGS_FILES,
      ["~/.local/state/flux-exec/journal", "Who ran what, and how it ended, as JSON lines."],
    ],
  },
} as const satisfies ProgramDefinition;
