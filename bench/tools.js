// The command lines of flux-exec and its peers, and the check of what they print.
import { resolve } from "node:path";

export const FLUX_EXEC = resolve("bin/flux-exec");

/** Each of `hosts` labels has exactly these lines, in order. */
export function everyHostSaid(hosts, count, lineAt) {
  return (output) => {
    const seen = new Map();
    for (const line of output.split("\n").slice(0, -1)) {
      const [label, text] = line.split(": ");
      const at = seen.get(label) ?? 0;
      if (text !== lineAt(at)) return false;
      seen.set(label, at + 1);
    }
    return seen.size === hosts && [...seen.values()].every((lines) => lines === count);
  };
}

export function toolsOf(configs) {
  return {
    ours: (hosts, command) => ({
      name: "flux-exec",
      argv: [FLUX_EXEC, "-F", configs.stock, "-w", hosts, "-L", ...command],
    }),
    pdsh: (kind, hosts, command) => ({
      name: `pdsh, ${kind}`,
      argv: ["pdsh", "-R", "ssh", "-S", "-f", "64", "-w", hosts, ...command],
      env: { PDSH_SSH_ARGS_APPEND: `-F ${configs[kind]}` },
    }),
    clush: (kind, hosts, command) => ({
      name: `clush, ${kind}`,
      argv: ["clush", "-S", "-o", `-F ${configs[kind]}`, "-w", hosts, ...command],
    }),
  };
}
