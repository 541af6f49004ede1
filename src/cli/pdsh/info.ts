// What pdsh prints of itself: -h, -V, -L and -q. Scripts read parts of these, so their labels are pdsh's.
import { packageVersion } from "../../base/package.js";
import { whoRuns } from "../../base/who.js";
import { foldHostlist } from "../../hosts/fold.js";
import type { Name, PdshArguments } from "./arguments.js";
import { MODULES, type Target } from "./groups.js";

const COMMON = [
  "-w HOSTS          the hosts: a list, ^FILE, - for stdin, /REGEX/ to filter, or -HOSTS to leave out",
  "-x HOSTS          leave these out",
  "-g NAME, -X NAME  take or leave out a genders query, or target hosts in dsh group NAME",
  "-a, -A            all the hosts of genders, without or with those that have pdsh_all_skip",
  "-F FILE, -i       another genders file; the hosts' other names in it",
  "-j, -P, -C        the nodes of Slurm's jobs or partitions; only those with a feature",
  "-l USER           log in as USER",
  "-f N              at most N hosts at once; default 32",
  "-t, -u SECONDS    time limits for logging in, and for the command",
  "-R TYPE           ssh, which is the default, or for pdsh also exec",
  "-M MODULE         genders or dshgroup, for -g",
  "-S                exit with the largest of the hosts' statuses",
  "-k                end all the commands when one fails",
  "-N, -K            no labels; labels with their domains",
  "-b                one Ctrl-C ends the run",
  "-q, -Q            show the settings and the hosts, and run nothing",
  "-h, -V, -L        show this, the version or the modules",
];

export function usage(name: Name): string[] {
  const operands = { pdsh: "command ...", pdcp: "src [src2...] dest", rpdcp: "src [src2...] dir" }[name];
  const own = name === "pdsh" ? [] : ["-r, -p            copy directories; keep modes and times"];
  return [
    `Usage: ${name} [-options] ${operands}`,
    ...own,
    ...COMMON,
    "available rcmd modules: ssh,exec (default: ssh)",
  ];
}

export function version(): string[] {
  return [
    `pdsh-2.35 (stand-in of flux-exec ${packageVersion()})`,
    "rcmd modules: ssh,exec (default: ssh)",
    `misc modules: ${MODULES}`,
  ];
}

export function modules(): string[] {
  const all = ["rcmd/exec", "rcmd/ssh", ...MODULES.map((name) => `misc/${name}`)];
  return [
    `${all.length} modules loaded:`,
    "",
    ...all.flatMap((name) => [`Module: ${name}`, "Active: yes", ""]),
  ];
}

export function settings(args: PdshArguments, targets: readonly Target[]): string[] {
  const { name, operands, has } = args;
  const { DSHPATH, PDSH_REMOTE_PDCP_PATH } = process.env;
  const [yesOrNo, path, { user }] = [
    (holds: boolean): string => (holds ? "Yes" : "No"),
    process.argv[1],
    whoRuns(),
  ];
  const own =
    name === "pdsh"
      ? [
          "-- DSH-specific options --",
          "Separate stderr/stdout\tYes",
          `Path prepended to cmd\t${DSHPATH ? `PATH=${DSHPATH};` : "none"}`,
          "Appended to cmd         none",
          `Command:\t\t${operands.join(" ") || "none"}`,
        ]
      : [
          "-- PCP-specific options --",
          `Infile(s)\t\t${operands.slice(0, -1).join(", ")}`,
          `Outfile\t\t\t${operands.at(-1) ?? "none"}`,
          `Recursive\t\t${yesOrNo(has("r"))}`,
          `Preserve mod time/mode\t${yesOrNo(has("p"))}`,
        ];
  const names = targets.map((target) => target.name);
  return [
    ...own,
    `Full program pathname\t${path}`,
    `Remote program path\t${args.values("e").at(-1) ?? PDSH_REMOTE_PDCP_PATH ?? path}`,
    "",
    "-- Generic options --",
    `Local username\t\t${user}`,
    `Local uid     \t\t${process.getuid?.()}`,
    `Remote username\t\t${args.user ?? user}`,
    `Rcmd type\t\t${args.type}`,
    `one ^C will kill pdsh   ${yesOrNo(has("b"))}`,
    `Connect timeout (secs)\t${args.connectTimeout ?? 10}`,
    `Command timeout (secs)\t${args.timeout ?? 0}`,
    `Fanout\t\t\t${args.fanout}`,
    `Display hostname labels\t${yesOrNo(!has("N"))}`,
    `Debugging       \t${yesOrNo(has("d"))}`,
    "",
    "-- Target nodes --",
    has("Q") ? names.join(",") : foldHostlist(names),
  ];
}
