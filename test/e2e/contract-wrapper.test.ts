import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

const on = (server, hosts = "node0,plain@node1,node2") => [
  ...SSH,
  "-w",
  hosts,
  "-o",
  `Port=${fleet.ports[server]}`,
];

contract("no Python, MaxSessions 1, and tcsh, fish and zsh logins", {
  needs: ["root", "tcsh", "fish", "zsh"],
  options: on("noPython", "fish@node0,tcsh@node1,zsh@node2"),
});
contract("--helper=sh on dropbear, with the system's ssh", {
  needs: ["root", "dropbear"],
  options: [...on("dropbear"), "--helper=sh", "--transport=openssh"],
});
contract("busybox as /bin/sh", { needs: ["root", "busybox"], options: on("busybox") });
contract("bash as /bin/sh, with TMOUT", { needs: ["root"], options: on("hardened") });
contract("bash as /bin/sh, without setsid or /proc", {
  needs: ["root"],
  options: on("likeMac"),
  lacks: ["sessions"],
});
contract("a host that cannot make process groups", {
  needs: ["root"],
  options: on("noGroups"),
  lacks: ["sessions", "groups"],
});
