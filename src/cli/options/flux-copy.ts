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

export type CopyArguments = Arguments<OptionOf<typeof FLUX_COPY>>;

export const FLUX_COPY = {
  name: "flux-copy",
  summary: "copy files to and from many hosts, whole or not at all",
  usage: "[OPTIONS] SOURCE... DEST | [OPTIONS] --fetch SOURCE... DIR",
  description:
    "Copies each SOURCE to every host. DEST is the new name, or, if it ends in /, the directory to put them in. A file that is already the same is left alone, and any other is replaced in one step. The summary says which hosts changed.",
  examples: [
    ["Put a file on every host, as root", "flux-copy -g compute --sudo slurm.conf /etc/slurm/"],
    ["Fetch logs, into logs/HOST/", "flux-copy -g compute --fetch '/var/log/slurm/*.log' logs"],
    ["Preview a change, as one diff for all hosts", "flux-copy -w 'node[0-63]' --dry-run --diff tools /opt/"],
    ["Give each host its own file", "flux-copy -g compute --per-host keys/%h/krb5.keytab /etc/"],
  ],
  operands: "file",
  groups: [
    {
      title: "Copying",
      options: [
        {
          flags: "--fetch",
          help: "copy from every host, into DIR/HOST/",
          common: true,
          conflicts: ["per-host", "owner"],
        },
        { flags: "-p, --preserve", help: "copy modes and times", common: true },
        { flags: "--per-host", help: "%h in a SOURCE is each host's name" },
        { flags: "--dry-run", help: "say which hosts would change, and write nothing", common: true },
        { flags: "--diff", help: "show what changes, each change once under its hosts", common: true },
        { flags: "--mode <OCTAL>", help: "give the files this mode" },
        {
          flags: "--owner <USER[:GROUP]>",
          help: "give the files and new directories this owner",
          completes: "user",
        },
        {
          flags: "--skip <PATTERN>",
          help: "leave out what matches, as rsync's --exclude does",
          repeats: true,
        },
        { flags: "--backup", help: "keep a replaced file as NAME~" },
        { flags: "--quick", help: "take a file of the same size and time for the same; copies times" },
        {
          flags: "-u, --timeout <DURATION>",
          help: "give up on a host's copy after this long",
          parse: parseDuration,
        },
        { flags: "--sudo", help: "read and write as root on the hosts", common: true },
        {
          flags: "-f, --fanout <N>",
          help: "at most N hosts at once; default 128, and 32 for --fetch",
          parse: parseCount,
        },
        HELPER,
        { flags: "--json", help: "print one JSON object for each rank, as it ends" },
        {
          flags: "--failed-to <FILE>",
          help: "write the hosts that failed, for a retry with --hostfile",
          completes: "file",
        },
      ],
    },
    HOSTS,
    { title: "Targets", options: TARGETS },
    SSH,
    SPEED,
    SLIPS,
    RECORDS,
    GENERAL,
  ],
  sections: {
    "WHERE THINGS GO": [
      ["flux-copy a /etc/b", "/etc/b, or /etc/b/a if a is a file and b a directory there."],
      [
        "flux-copy a b /etc/x/",
        "/etc/x/a and /etc/x/b. x is made if it is missing, but /etc has to be there.",
      ],
      ["flux-copy tools /opt/tools", "The directory tools becomes /opt/tools, whether or not that exists."],
      ["flux-copy tools/. /opt/", "What is in tools goes into /opt."],
      ["flux-copy a bin/", "~/bin/a: a relative DEST starts from the home directory on the host."],
    ],
    VALUES,
    "EXIT STATUS": [
      ["0", "Every host has the files, or every host's have been fetched."],
      ["1", "Bad usage or input, or the copy failed on some host."],
      [
        "68",
        "A host could not be reached, trusted or logged in to, or was lost; or -r names one that does not exist.",
      ],
      ["124", "--timeout ended the copy on some host."],
      ["128 + N", "Signal N ended the copy."],
    ],
    ENVIRONMENT,
    FILES: [SETTINGS_FILES],
  },
} as const satisfies ProgramDefinition;
