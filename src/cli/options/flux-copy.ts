import { ENVIRONMENT, GENERAL, HELPER, HOSTS, SSH, TARGETS, VALUES } from "./common.js";
import type { ProgramDefinition } from "./definition.js";

export const FLUX_COPY: ProgramDefinition = {
  name: "flux-copy",
  summary: "copy files to and from many hosts, whole or not at all",
  usage: "[OPTIONS] SOURCE... DEST | [OPTIONS] --fetch SOURCE... DIR",
  description:
    "Copies each SOURCE to every host. DEST is the new name, or, if it ends in /, the directory to put them in. A file that is already the same is left alone, and any other is replaced in one step. The summary says which hosts changed.",
  examples: [
    ["Put a file on every host, as root", "flux-copy -g compute --sudo slurm.conf /etc/slurm/"],
    ["Fetch logs, into logs/HOST/", "flux-copy -g compute --fetch '/var/log/slurm/*.log' logs"],
    ["See which hosts a directory would change", "flux-copy -w 'node[0-63]' --dry-run tools /opt/"],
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
          conflicts: ["per-host"],
        },
        { flags: "-p, --preserve", help: "copy modes and times", common: true },
        { flags: "--per-host", help: "%h in a SOURCE is each host's name" },
        { flags: "--dry-run", help: "say which hosts would change, and write nothing", common: true },
        { flags: "--sudo", help: "read and write as root on the hosts", common: true },
        { flags: "-f, --fanout <N>", help: "at most N hosts at once; default 128, and 32 for --fetch" },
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
    GENERAL,
  ],
  sections: {
    VALUES,
    "EXIT STATUS": [
      ["0", "Every host has the files, or every host's have been fetched."],
      ["1", "Bad usage or input, or the copy failed on some host."],
      [
        "68",
        "A host could not be reached, trusted or logged in to, or was lost; or -r names one that does not exist.",
      ],
      ["128 + N", "Signal N ended the copy."],
    ],
    ENVIRONMENT,
  },
};
