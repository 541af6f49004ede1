// The two places from which pdsh takes its groups: genders, and dsh's group files.
import { existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { quoted } from "../base/text.js";
import { readHostsFile } from "../hosts/file.js";
import type { Group } from "../hosts/language/scope.js";
import { groupIn, InventorySource, lacking, NoGroup, type Source } from "./source.js";

/** As in pdsh, only a name that starts with a dot is sought from the current directory. */
export function gendersPath(named = process.env.PDSH_GENDERS_FILE): string {
  return named?.startsWith(".")
    ? resolve(named)
    : resolve(process.env.PDSH_GENDERS_DIR || "/etc", named || "genders");
}

export async function openGenders(warn: (message: string) => void): Promise<Source> {
  const { PDSH_GENDERS_FILE: named, PDSH_GENDERS_DIR: folder } = process.env;
  const path = gendersPath();
  // A file that a variable names has to be there.
  if (!named && !folder && !existsSync(path)) throw new NoGroup(`genders has no file ${path}`);
  const inventory = await readHostsFile(path, warn, { format: "genders", mayBeEmpty: true });
  if (inventory.size === 0) throw new NoGroup(`genders has no hosts in ${path}`);
  return new InventorySource(`genders (${path})`, inventory);
}

export function dshFolders(): string[] {
  return [
    join(homedir(), ".dsh/group"),
    ...(process.env.DSHGROUP_PATH || "/etc/dsh/group").split(":").filter((folder) => isAbsolute(folder)),
  ];
}

export async function openDsh(warn: (message: string) => void): Promise<Source> {
  const folders = dshFolders();
  const machineLists = [join(homedir(), ".dsh/machines.list"), "/etc/dsh/machines.list"];
  if (![...folders, ...machineLists].some((path) => existsSync(path)))
    throw new NoGroup(`dsh has no groups in ${folders.join(" or ")}`);

  const pathsOf = (name: string): string[] => folders.map((folder) => join(folder, name));
  const read = async (name: string, paths: readonly string[]): Promise<Group> => {
    const path = paths.find(isFile);
    if (!path) throw lacking(source, name);
    const { hosts } = await readHostsFile(path, warn, {
      format: "plain",
      dialect: "site",
      includePath: folders,
      mayBeEmpty: true,
    });
    // An empty file counts as no group, and so does a machines.list with only localhost, which is a placeholder.
    if (hosts.every((host) => name === "*" && host.name === "localhost")) throw lacking(source, name);
    return { ...groupIn(source, name, hosts), label: `@${name} of dsh (${path})` };
  };
  const source: Source = {
    title: "dsh",
    group: async (name) => {
      if (/[/\0]/.test(name))
        throw new NoGroup(`dsh is not asked for ${quoted(name)}, which is no file's name`);
      return read(name, pathsOf(name));
    },
    all: () => read("*", [...machineLists, ...pathsOf("all")]),
    list: async () => {
      const names = folders.flatMap((folder) => (existsSync(folder) ? readdirSync(folder) : []));
      return [...new Set(names)].filter((name) => !/^\.|~$/.test(name) && pathsOf(name).some(isFile));
    },
  };
  return source;
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}
