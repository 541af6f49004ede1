// Chooses between our own reader of INI files and Ansible's program.
import { isUtf8 } from "node:buffer";
import { extname } from "node:path";
import { ignore } from "../../../base/async.js";
import { causeOf, codeOf, invalid } from "../../../base/errors.js";
import { isExecutable } from "../../../base/path.js";
import type { Inventory } from "../../inventory.js";
import type { Format, HostsFile, Line } from "../format.js";
import { ASSIGNMENT, INCLUDE, parseHeader, withoutPort, wordsOf } from "../line.js";
import { parseYaml, untab } from "../yaml.js";
import { findVariableFile, type VariableFile } from "./beside.js";
import { type IniReading, readIni } from "./ini.js";
import { parseSection } from "./names.js";
import { askAnsible, type Request } from "./program.js";
import { expandAnsibleRanges, hasAnsibleRange } from "./ranges.js";

const YAML_KEYS =
  /^[ \t]+["']?(hosts|children|vars)["']?:[ \t]*(#.*|\{.*)?$|^[ \t]*plugin:\s|^[^\n#]*\{\s*["']?(hosts|children)["']?\s*:/m;

/** What the bytes of a legacy code page may be decoded to, and Ansible refuses. It takes \x85 for a line's end. */
const CONTROLS = /[\x80-\x84\x86-\x9f]/;

/** YAML, folders and programs. */
export const ansible: Format = {
  claims: (file) => file.kind === "folder" || isProgram(file) || isYaml(file),
  read: async (file) => {
    if (file.kind === "folder")
      return askAnsible(file, { because: "it is a folder", order: [], dynamic: true });
    if (isProgram(file))
      return askAnsible(file, { because: "it is a dynamic inventory", order: [], dynamic: true });
    if (file.path.endsWith(".toml")) return askAnsible(file, { because: "it is TOML", order: [] });
    return isYaml(file) ? readYaml(file) : ansibleIni.read(file);
  },
};

export const ansibleIni: Format = {
  claims: (file) => hasIniMarks(file) || hasOddGroups(file) || hasVariablesBeside(file),
  read: async (file) => {
    const request = (because: string, order: readonly string[]): Request => ({
      because,
      order,
      copy: copyOf(
        file,
        withPlainComments(file, /^[ \t]*;.*|#.*/gm),
        /^(\.ya?ml|\.json|\.toml)$/.test(extname(file.path)),
        "hosts.ini",
      ),
    });
    let reading: IniReading;
    try {
      reading = readIni(file);
    } catch (error) {
      if (!file.options.formatNamed || codeOf(error) !== "EINVAL") throw error;
      return askAnsible(file, request(`only Ansible reads this (${causeOf(error)})`, firstWords(file)));
    }
    const { inventory, ranksDiffer } = reading;
    const beside = findVariableFile(file, (folder, name) =>
      folder === "host_vars" ? inventory.ranksOf(name).length > 0 : inventory.groups.has(name),
    );
    if (!beside) return inventory;
    if (ranksDiffer || hasForeignNames(file)) {
      file.warn(notRead(beside));
      return inventory;
    }
    const order = inventory.hosts.map(({ name }) => name);
    return askAnsible(
      file,
      request(`${beside.path} ${beside.opaque ? "may say" : "says"} how hosts are reached`, order),
    ).catch((error) => {
      if (!beside.opaque || file.options.formatNamed) throw error;
      file.warn(
        `${beside.path} cannot be read, so an address, user or port in it is not used; with --hostfile-format=ansible that is an error`,
      );
      return inventory;
    });
  },
};

function isProgram({ kind, path, text, bytes }: HostsFile): boolean {
  return kind === "file" && (/^#! ?\//.test(text) || (text === "" && bytes.length > 4)) && isExecutable(path);
}

function isYaml({ text, lines }: HostsFile): boolean {
  const first = lines[0]?.text ?? "";
  if (text.startsWith("$ANSIBLE_VAULT") || first.startsWith("{")) return true;
  return /^(---|%YAML|[^\s=[]+:(\s|$))/.test(first) && YAML_KEYS.test(text);
}

function hasIniMarks({ text, lines }: HostsFile): boolean {
  if (!/[=:]/.test(text)) return false;
  return lines.some(
    (line) =>
      parseSection(line)?.kind !== undefined ||
      (/[=[]/.test(line.text) &&
        wordsOf(line).some((word) => ASSIGNMENT.test(word) || hasAnsibleRange(word))),
  );
}

/** A file with `#include` is a plain one, and would lose those hosts here. */
function hasOddGroups(file: HostsFile): boolean {
  const { text } = file;
  return (
    text.includes("[") &&
    !INCLUDE.test(text) &&
    file.lines.some((line) => parseSection(line) && !parseHeader(line))
  );
}

/** A list of bare names is an inventory too, if the variables beside it are about those names. */
function hasVariablesBeside(file: HostsFile): boolean {
  let names: Set<string> | undefined;
  const applies = (_folder: string, name: string): boolean => {
    names ??= new Set([
      "all",
      "ungrouped",
      ...firstWords(file),
      ...file.lines.map((line) => parseSection(line)?.name ?? ""),
    ]);
    return names.has(name);
  };
  const beside = findVariableFile(file, applies);
  if (!beside) return false;
  const foreign = hasForeignNames(file);
  if (foreign) file.warn(notRead(beside));
  return !foreign;
}

/** Ansible has no `#include`, hostlists, `USER@HOST`, or several hosts on a line. */
function hasForeignNames({ text, lines }: HostsFile): boolean {
  let inVariables = false;
  const isForeign = (line: Line): boolean => {
    const header = parseSection(line);
    if (header) inVariables = header.kind === "vars";
    const [first = "", second = "="] = header || inVariables ? [] : wordsOf(line);
    return /[@,]|\[[\d/-]+\]/.test(first) || !second.includes("=");
  };
  return INCLUDE.test(text) || lines.some(isForeign);
}

function notRead({ path }: VariableFile): string {
  return `${path} is not read, since Ansible would find other hosts in this file`;
}

function firstWords({ lines }: HostsFile): string[] {
  return lines.flatMap((line) => namesOf(wordsOf(line)[0] ?? ""));
}

function namesOf(pattern: string): string[] {
  try {
    return expandAnsibleRanges(withoutPort(pattern));
  } catch {
    // It only affects the order, and Ansible judges the pattern.
    return [];
  }
}

async function readYaml(file: HostsFile): Promise<Inventory> {
  const text = untab(withPlainComments(file, /(^|[ \t])#.*/gm));
  const legacy = isUtf8(file.bytes) ? -1 : text.split("\n").findIndex((line) => CONTROLS.test(line));
  if (legacy >= 0)
    throw invalid(
      `${file.path}:${legacy + 1}: Ansible reads only UTF-8, and this line is in another encoding`,
    );
  const order: string[] = [];
  const walk = (groups: unknown): void => {
    for (const group of groups instanceof Map ? groups.values() : []) {
      for (const [key, value] of group instanceof Map ? group : []) {
        if (key === "children") walk(value);
        const patterns = key !== "hosts" ? [] : value instanceof Map ? [...value.keys()] : [value];
        for (const pattern of patterns) for (const name of namesOf(String(pattern))) order.push(name);
      }
    }
  };
  // We read the YAML only for the order of its hosts, so errors in it are left to Ansible.
  await parseYaml(text, file.path).then(walk).catch(ignore);
  const misnamed = !/^(\.ya?ml|\.json|)$/.test(extname(file.path));
  return askAnsible(file, {
    because: "it is an inventory in YAML",
    order,
    copy: copyOf(file, text, misnamed, "hosts.yml"),
  });
}

/** Ansible would refuse a comment in a legacy code page, or end its line at a \x85 and take the rest for a host. */
function withPlainComments({ text, bytes }: HostsFile, comments: RegExp): string {
  return isUtf8(bytes) ? text : text.replace(comments, (comment) => comment.replace(/[\x80-\x9f]/g, "?"));
}

/** Ansible needs a file in plain UTF-8, whose name suits its format. */
function copyOf(file: HostsFile, text: string, misnamed: boolean, name: string): Request["copy"] {
  return file.kind === "file" && !misnamed && file.bytes.equals(Buffer.from(text))
    ? undefined
    : { name, text };
}
