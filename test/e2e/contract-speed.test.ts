import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

// The second host has no Python, and takes one session at a time.
contract("two workers", {
  needs: ["root"],
  options: [...SSH, "--workers=2", "-w", `node0,node1:${fleet.ports.noPython},node2`],
});
contract("--persist", {
  needs: ["root"],
  options: [...SSH, "--persist=5m", "-w", `node0,node1:${fleet.ports.noPython},node2`],
});
contract("-w inside a flux-start that has two of the hosts", {
  needs: ["sshd"],
  options: [...SSH, "-w", "node[0-2]"],
  broker: ["flux-start", ...SSH, "-w", "node2,node7,node0"],
});
