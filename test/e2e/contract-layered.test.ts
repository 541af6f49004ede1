import { SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

contract("flux-start", { needs: ["sshd"], broker: ["flux-start", ...SSH, "-w", "node[0-2]"] });
contract("sudo", {
  needs: ["root", "sudo"],
  options: [...SSH, "-w", "sudoer@node0,root@node1,sudoer@node2", "--sudo"],
});
contract("sudo through flux-start", {
  needs: ["root", "sudo"],
  options: ["--sudo"],
  broker: ["flux-start", ...SSH, "-w", "sudoer@node[0-2]"],
});
contract("a real Flux", { needs: ["flux"], broker: ["flux", "start", "--test-size=3"] });
