import { spawn } from "node:child_process";
import { explain } from "../../base/errors.js";
import type { RunningBroker } from "../../broker/server.js";
import { parseSignal } from "../../process/signals.js";
import type { Logger } from "../logger.js";
import { hasTerminal, isForeground } from "../terminal.js";

/** flux-exec would take its hosts from these, and not from the broker that FLUX_URI names. */
export const HOST_VARIABLES = ["FLUX_EXEC_HOSTS", "FLUX_EXEC_HOSTFILE"];

/** Runs a command beside the broker, and returns its exit status. */
export function runChild(argv: readonly string[], broker: RunningBroker, logger: Logger): Promise<number> {
  const [program = process.env.SHELL || "/bin/sh", ...args] = argv;
  const env: NodeJS.ProcessEnv = { ...process.env, FLUX_URI: broker.uri };
  for (const name of HOST_VARIABLES) delete env[name];
  const child = spawn(program, args, { stdio: "inherit", env });
  for (const name of ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"] as const)
    process.on(name, () => child.kill(name));
  for (const name of ["SIGINT", "SIGQUIT"] as const) {
    // From the keyboard the child has had its own, and a second would force flux-exec to exit.
    process.on(name, () => (hasTerminal() && isForeground()) || child.kill(name));
  }
  void broker.stopped.then(() => child.kill("SIGHUP"));
  return new Promise((resolve) => {
    child.on("exit", (code, signal) => resolve(code ?? 128 + parseSignal(signal ?? "SIGKILL")));
    child.on("error", (error: NodeJS.ErrnoException) => {
      logger.error(explain(`cannot run ${program}`, error).message);
      resolve(error.code === "ENOENT" ? 127 : 126);
    });
  });
}
