import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ENV, fleet, scratch, start, until } from "./harness.ts";
import { makeKey } from "./servers.ts";

/** A configuration that names no key. */
export const BARE = [
  "-F",
  join(fleet.folder, "bare_config"),
  "-o",
  `UserKnownHostsFile=${fleet.folder}/known_hosts`,
];
export const OK = { code: 0, stdout: "ok\n", stderr: "" };
export const newKey = (...args) => makeKey(join(scratch(), "key"), ...args);

/** An agent for one test. The arguments are those of ssh-add. */
export async function agentWith(...args) {
  const env = { SSH_AUTH_SOCK: join(scratch(), "agent") };
  start(["ssh-agent", "-D", "-a", env.SSH_AUTH_SOCK]);
  await until(() => existsSync(env.SSH_AUTH_SOCK));
  execFileSync("ssh-add", args, { env: { ...ENV, ...env }, stdio: "ignore" });
  return env;
}
