import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

// The second host has no Python, and takes one session at a time.
contract("two workers", {
  needs: ["root"],
  options: [...SSH, "--workers=2", "-w", `node0,node1:${fleet.ports.noPython},node2`],
});
