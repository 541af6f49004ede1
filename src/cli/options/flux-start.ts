import { parseDuration } from "../../base/duration.js";
import type { Arguments, OptionOf } from "./arguments.js";
import {
  ENVIRONMENT,
  GENERAL,
  HELPER,
  HOSTS,
  NO_CONFIG,
  NO_SETTING,
  SETTINGS_FILES,
  SSH,
  VALUES,
  WORKERS,
} from "./common.js";
import type { ProgramDefinition } from "./definition.js";

export type StartArguments = Arguments<OptionOf<typeof FLUX_START>>;

const NEW_HOSTS = ["hosts", "group", "all", "hostfile", "test-size", "jobid", "flux"] as const;

export const FLUX_START = {
  name: "flux-start",
  summary: "connect to hosts once, and serve them as a Flux instance",
  takesCommand: true,
  usage: "[OPTIONS] [COMMAND [ARG...]]",
  description:
    "Logs in to the hosts, serves them on a Unix socket, and runs COMMAND (default: your shell) with FLUX_URI set. It ends with COMMAND, and exits with its status.",
  examples: [
    ["A shell in which flux-exec needs no login", "flux-start -w 'node[0-63]'"],
    ["The same, in the background", `eval "$(flux-start -w 'node[0-63]' --daemon)"`],
    ["Boot a real Flux on hosts that have it", "flux-start --flux -w 'node[0-4095]'"],
    ["See which ranks are up, then stop", "flux-start --status; flux-start --stop"],
  ],
  groups: [
    HOSTS,
    {
      title: "Broker",
      options: [
        { flags: "-j, --jobid <JOBID>", help: "serve only the nodes of this job" },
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
        HELPER,
        WORKERS,
        NO_CONFIG,
        NO_SETTING,
        {
          flags: "--status",
          help: "show which ranks are up, and the logins that --persist keeps",
          conflicts: ["stop", ...NEW_HOSTS],
        },
        {
          flags: "--stop",
          help: "end the broker and all its processes, and those logins",
          conflicts: NEW_HOSTS,
        },
      ],
    },
    {
      title: "A real Flux",
      options: [
        {
          flags: "--flux",
          help: "boot the Flux that is installed on the hosts, on all or on none, and serve that",
        },
        {
          flags: "--flux-option <ARG>",
          help: "an option for its brokers, such as -Stbon.topo=kary:8",
          repeats: true,
          needs: "flux",
        },
        {
          flags: "--boot-timeout <TIME>",
          help: "how long they may take to start, after the logins; default 2m",
          parse: parseDuration,
          needs: "flux",
        },
      ],
    },
    SSH,
    GENERAL,
  ],
  sections: {
    VALUES,
    "EXIT STATUS": [["0 to 255", "That of COMMAND. 1 if the broker could not start."]],
    ENVIRONMENT,
    FILES: [
      SETTINGS_FILES,
      [
        "$XDG_RUNTIME_DIR/flux-exec, $TMPDIR/flux-exec-UID",
        "The folder of the socket, which gives your access to every host.",
      ],
    ],
  },
} as const satisfies ProgramDefinition;
