import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

const on = (server, hosts = "node[0-2]") => [
  ...SSH,
  "--helper=python",
  "-w",
  hosts,
  "-o",
  `Port=${fleet.ports[server]}`,
];

contract("the system's ssh, with MaxSessions 1", {
  needs: ["sshd"],
  options: [...on("oneSession"), "--transport=openssh"],
});
contract("dropbear, with tcsh, fish and zsh logins that print", {
  needs: ["root", "dropbear", "tcsh", "fish", "zsh"],
  options: on("dropbear", "tcsh@node0,fish@node1,zsh@node2"),
});
contract("OpenSSH, with a Python without posix_spawn", {
  needs: ["root"],
  options: on("oldPython", "plain@node0,node1,node2"),
});
