import type { Prompt } from "../process/seam.js";

export interface SshOptions {
  /** For hosts that name no user themselves. */
  user?: string | undefined;
  /** Key files, as `ssh -i`. */
  identity?: readonly string[] | undefined;
  /** As `ssh -F`. */
  sshConfig?: string | undefined;
  /** `KEY=VALUE`, as `ssh -o`. */
  sshOptions?: readonly string[] | undefined;
  /** As `ssh -J`. */
  jump?: string | undefined;
  transport?: "auto" | "ssh2" | "openssh" | undefined;
  /** Log in with a password where keys fail. It is asked for through `prompt`. */
  askPass?: boolean | undefined;
  /** Milliseconds for each host. Default: 10,000, or ConnectTimeout for the connection itself. */
  connectTimeout?: number | undefined;
  /** How many threads share the connections. By default that follows the cores, the hosts and the bytes. */
  workers?: number | undefined;
  /** Asks for secrets and about unknown host keys. Without it, hosts that need either are refused. */
  prompt?: Prompt | undefined;
}
