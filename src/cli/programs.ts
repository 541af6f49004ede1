import { main, type Program } from "./main.js";

const PROGRAMS: Record<string, () => Promise<Program>> = {
  "flux-exec": async () => (await import("./exec/program.js")).fluxExec,
  "flux-copy": async () => (await import("./copy/program.js")).fluxCopy,
  "flux-hosts": async () => (await import("./hosts/program.js")).fluxHosts,
  "flux-start": async () => (await import("./start/program.js")).fluxStart,
  "flux-sproc": async () => (await import("./sproc/program.js")).fluxSproc,
};

/** What the launchers in bin/ call. */
export async function launch(name: string): Promise<never> {
  return main(name, await (PROGRAMS[name] as () => Promise<Program>)());
}
