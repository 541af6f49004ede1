import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

const on = (server) => [...SSH, "-w", "node0,plain@node1,node2", "-o", `Port=${fleet.ports[server]}`];

contract("dropbear", { needs: ["root", "dropbear"], options: on("dropbear") });
contract("busybox as /bin/sh", { needs: ["root", "busybox"], options: on("busybox") });
contract("bash as /bin/sh", { needs: ["root"], options: on("likeRedHat") });
contract("bash as /bin/sh, without setsid or /proc", { needs: ["root"], options: on("likeMac") });
contract("a host that cannot make process groups", {
  needs: ["root"],
  options: on("noGroups"),
  groups: false,
});
contract("tcsh, fish and zsh logins that print", {
  needs: ["root", "tcsh", "fish", "zsh"],
  options: [...SSH, "-w", "tcsh@node0,fish@node1,zsh@node2"],
});
