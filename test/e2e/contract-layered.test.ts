import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

// The second host has no Python, so each of these has the helper and the wrapper side by side.
const mixed = `sudoer@node0,sudoer@node1:${fleet.ports.noPython},root@node2`;

contract("flux-start", { needs: ["sshd"], broker: ["flux-start", ...SSH, "-w", "node[0-2]"] });
contract("flux-start --helper=sh", {
  needs: ["sshd"],
  broker: ["flux-start", ...SSH, "--helper=sh", "-w", "node[0-2]"],
});
contract("sudo", { needs: ["root", "sudo"], options: [...SSH, "-w", mixed, "--sudo"] });
contract("sudo through flux-start, with the wrapper on rank 0", {
  needs: ["root", "sudo"],
  options: ["--sudo"],
  broker: ["flux-start", ...SSH, "-w", `root@node0:${fleet.ports.noPython},sudoer@node[1-2]`],
});
contract("a real Flux", {
  needs: ["flux"],
  broker: ["flux", "start", "--test-size=3"],
  lacks: ["sessions", "executors"],
});
