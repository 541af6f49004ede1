// The two places from which pdsh takes its groups: genders, and dsh's group files.
import { existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import { quoted } from "../base/text.js";
import { readHostsFile } from "../hosts/file.js";
import type { Group } from "../hosts/language/scope.js";
import { groupIn, InventorySource, lacking, NoGroup, type Source } from "./source.js";

export async function openGenders(warn: (message: string) => void): Promise<Source> {
  const { PDSH_GENDERS_FILE: named, PDSH_GENDERS_DIR: folder } = process.env;
  // As in pdsh, only a name that starts with a dot is sought from the current directory.
  const path = named?.startsWith(".") ? resolve(named) : resolve(folder || "/etc", named || "genders");
  // A file that a variable names has to be there.
  if (!named && !folder && !existsSync(path)) throw new NoGroup(`genders has no file ${path}`);
  const inventory = await readHostsFile(path, warn, { format: "genders", mayBeEmpty: true });
  if (inventory.size === 0) throw new NoGroup(`genders has no hosts in ${path}`);
  return new InventorySource(`genders (${path})`, inventory);
}

export class DshSource implements Source {
  readonly title = "dsh";
  readonly #warn: (message: string) => void;
  readonly #folders = [
    join(homedir(), ".dsh/group"),
    ...(process.env.DSHGROUP_PATH || "/etc/dsh/group").split(":").filter((folder) => isAbsolute(folder)),
  ];

  static async open(warn: (message: string) => void): Promise<Source> {
    const source = new DshSource(warn);
    if ([...source.#folders, ...machineLists()].some((path) => existsSync(path))) return source;
    throw new NoGroup(`dsh has no groups in ${source.#folders.join(" or ")}`);
  }

  private constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  async group(name: string): Promise<Group> {
    if (/[/\0]/.test(name))
      throw new NoGroup(`dsh is not asked for ${quoted(name)}, which is no file's name`);
    return this.#read(name, this.#pathsOf(name));
  }

  async all(): Promise<Group> {
    return this.#read("*", [...machineLists(), ...this.#pathsOf("all")]);
  }

  async list(): Promise<string[]> {
    const names = this.#folders.flatMap((folder) => (existsSync(folder) ? readdirSync(folder) : []));
    return [...new Set(names)].filter((name) => !/^\.|~$/.test(name) && this.#pathsOf(name).some(isFile));
  }

  #pathsOf(name: string): string[] {
    return this.#folders.map((folder) => join(folder, name));
  }

  async #read(name: string, paths: readonly string[]): Promise<Group> {
    const path = paths.find(isFile);
    if (!path) throw lacking(this, name);
    const { hosts } = await readHostsFile(path, this.#warn, {
      format: "plain",
      dialect: "site",
      includePath: this.#folders,
      mayBeEmpty: true,
    });
    // An empty file counts as no group, and so does a machines.list with only localhost, which is a placeholder.
    if (hosts.every((host) => name === "*" && host.name === "localhost")) throw lacking(this, name);
    return { ...groupIn(this, name, hosts), label: `@${name} of dsh (${path})` };
  }
}

function machineLists(): string[] {
  return [join(homedir(), ".dsh/machines.list"), "/etc/dsh/machines.list"];
}

function isFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}
