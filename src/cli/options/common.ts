import { HELPER_CHOICES } from "../../process/seam.js";
import type { OptionDefinition, OptionGroup } from "./definition.js";

export const HOSTS: OptionGroup = {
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

export const SSH: OptionGroup = {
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

export const HELPER: OptionDefinition = {
  flags: "--helper <KIND>",
  help: "what looks after commands on a host; auto takes Python where there is one",
  choices: HELPER_CHOICES,
};

export const GENERAL: OptionGroup = {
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

export const VALUES = [
  ["HOSTLIST", "Such as node[0-3,7], r[0-1]n[01-16] or admin@node1:2222. A rank is a position in it."],
  [
    "Hosts file",
    "A hostlist a line, with # comments, and [name] to open a group; or Flux TOML, Ansible INI or an MPI machine file.",
  ],
  ["IDSET", "Ranks such as 0-3,7; host names; @group; or all."],
  ["DURATION", "Such as 10, 0.5, 500ms, 90s, 5m or 1h."],
] as const;

export const ENVIRONMENT = [
  ["FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE", "The hosts, where no option names them."],
  ["FLUX_URI", "The broker to use, where those are not set."],
  ["WCOLL", "pdsh's hosts file, where none of the above is set."],
  ["NO_COLOR", "Turns colour off."],
] as const;
