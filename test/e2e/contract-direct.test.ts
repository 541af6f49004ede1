import { fleet, SSH } from "../support/harness.ts";
import { contract } from "./contract.ts";

const hosts = [...SSH, "-w", "node[0-2]"];

contract("test ranks", { options: ["--test-size=3"] });
contract("OpenSSH", { needs: ["sshd"], options: hosts });
contract("OpenSSH, as a plain user", { needs: ["root"], options: [...hosts, "--user=plain"] });
contract("MaxSessions 1", { needs: ["sshd"], options: [...hosts, "-o", `Port=${fleet.ports.oneSession}`] });
contract("the system's ssh", { needs: ["sshd"], options: [...hosts, "--transport=openssh"] });
