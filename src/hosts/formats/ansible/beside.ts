import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, explain } from "../../../base/errors.js";
import { readText } from "../../text.js";
import type { HostsFile } from "../format.js";
import { parseSection } from "./names.js";
import { CONNECTION_VARIABLE } from "./variables.js";

export const VARIABLE_FOLDERS = ["host_vars", "group_vars"] as const;

/** The first line of a list that flux-exec wrote beside an inventory. Its hosts already have all that they need. */
export const STANDS_ALONE = "# flux-exec: host_vars and group_vars do not apply to this list";

export function hasVariableFolders(path: string): boolean {
  return VARIABLE_FOLDERS.some((name) => existsSync(join(dirname(path), name)));
}

export interface VariableFile {
  readonly path: string;
  /** It is encrypted or closed to us, so it only may say something about reaching hosts. */
  readonly opaque: boolean;
}

/** A file in host_vars or group_vars that says how one of these hosts or groups is reached, or failing that, may. */
export function findVariableFile(
  file: HostsFile,
  applies: (folder: (typeof VARIABLE_FOLDERS)[number], name: string) => boolean,
): VariableFile | undefined {
  let opaque: VariableFile | undefined;
  if (file.kind !== "file" || file.text.startsWith(STANDS_ALONE)) return undefined;
  // Ansible also looks in the current directory. A list without groups is too likely to be no inventory for that.
  const bases = [dirname(file.path), ...(hasGroups(file) ? ["."] : [])];
  for (const [base, name] of bases.flatMap((one) => VARIABLE_FOLDERS.map((kind) => [one, kind] as const))) {
    const folder = join(base, name);
    const paths = entriesOf(folder)
      .filter((entry) => applies(name, entry) || applies(name, entry.replace(/\.(ya?ml|json)$/, "")))
      .flatMap((entry) => filesUnder(join(folder, entry), 0));
    for (const path of paths) {
      const text = tryToRead(path);
      if (text === undefined || text.startsWith("$ANSIBLE_VAULT")) opaque ??= { path, opaque: true };
      else if (CONNECTION_VARIABLE.test(text.replace(/^\s*#.*|\{\{.*?\}\}/gm, "")))
        return { path, opaque: false };
    }
  }
  return opaque;
}

function hasGroups(file: HostsFile): boolean {
  return /^[ \t]*\[[A-Za-z_]/m.test(file.text) || (file.text.includes("[") && file.lines.some(parseSection));
}

function entriesOf(folder: string): string[] {
  try {
    return readdirSync(folder).filter((entry) => !/^\.|~$/.test(entry));
  } catch (error) {
    // A current directory that is closed to us, as after su, is closed to Ansible too.
    if (dirname(folder) === "." && codeOf(error) === "EACCES") return [];
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return [];
    throw explain(`cannot read ${folder}, which may say how the hosts are reached`, error);
  }
}

/** Links may lead in a circle, so the depth is bounded. */
function filesUnder(path: string, depth: number): string[] {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.isFile() ? [path] : [];
  return depth > 8 ? [] : entriesOf(path).flatMap((entry) => filesUnder(join(path, entry), depth + 1));
}

function tryToRead(path: string): string | undefined {
  try {
    return readText(path);
  } catch {
    return undefined;
  }
}
