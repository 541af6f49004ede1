// Where the XDG rules put our files. A relative folder would pick up a file from wherever the caller happens to be.
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";

function folderIn(variable: string, usual: string): string {
  const path = process.env[variable] ?? "";
  return isAbsolute(path) ? path : join(homedir(), usual);
}

export function configHome(): string {
  return folderIn("XDG_CONFIG_HOME", ".config");
}

/** The places for a file of ours: the user's, and then the site's. */
export function configPaths(name: string): string[] {
  const folders = [configHome(), ...(process.env.XDG_CONFIG_DIRS || "/etc/xdg").split(":"), "/etc"];
  return [...new Set(folders.filter(isAbsolute).map((folder) => join(folder, "flux-exec", name)))];
}

export function statePath(name: string): string {
  return join(folderIn("XDG_STATE_HOME", ".local/state"), "flux-exec", name);
}
