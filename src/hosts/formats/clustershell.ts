// ClusterShell's groups: flat lines of `name: hosts`, or YAML with a level above those for the source.
import { CodedError, explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Inventory } from "../inventory.js";
import { Evaluation } from "../language/evaluate.js";
import { everyGroup } from "../language/every-group.js";
import { type Group, type Scope, splitReference } from "../language/scope.js";
import { checkSpelledOut } from "../tally.js";
import { badLine, type Format, type HostsFile } from "./format.js";
import { Roster } from "./roster.js";
import { hasNestedKeys, parseYaml } from "./yaml.js";

/** For each source, the expression of each of its groups. */
type GroupTables = Map<string, Map<string, string>>;

export const clustershell: Format = {
  claims: ({ text, lines }) =>
    /:\s/.test(text) &&
    (hasNestedKeys(text) ||
      (lines.every((line) => /^[\w.+=-]+:(\s|$)/.test(line.text)) &&
        lines.some((line) => /^\S+\s+[^\s#]/.test(line.text)))),
  read,
};

/** ClusterShell joins the words of a group with commas, and reads them as one expression. */
export function joinWords(text: string): string {
  checkSpelledOut(text, false);
  return text.trim().replace(/\s+/g, ",");
}

export async function parseGroupTables(text: string, path: string): Promise<GroupTables> {
  const sources = (await parseYaml(text, path)) ?? new Map();
  if (!(sources instanceof Map)) throw invalid(`${path}: it must map each source to its groups`);
  const tables: GroupTables = new Map();
  for (const [source, groups] of sources) {
    if (!(groups instanceof Map))
      throw invalid(`${path}: ${quoted(String(source))} must map groups to hosts`);
    const table = new Map<string, string>();
    for (const [name, value] of groups) {
      const words: unknown[] = [value ?? []].flat();
      if (words.some((word) => typeof word !== "string"))
        throw invalid(`${path}: the group ${quoted(`${source}:${name}`)} must be hosts, or a list of them`);
      table.set(String(name), joinWords(words.join(" ").replace(/^(null|~)$/i, "")));
    }
    tables.set(String(source), table);
  }
  return tables;
}

function parseFlat(file: HostsFile): GroupTables {
  const table = new Map<string, string>();
  file.eachLine((line) => {
    const [, name, hosts = ""] = /^([^\s:]+):([^#]*)/.exec(line.text) ?? [];
    if (!name) throw badLine(line, "is not of the form GROUP: HOSTS");
    // Such a line is YAML too, where a value that starts with @ needs quotes.
    table.set(name, joinWords(`${table.get(name) ?? ""} ${hosts.replace(/["']/g, "")}`));
  });
  return new Map([["", table]]);
}

async function read(file: HostsFile): Promise<Inventory> {
  const tables = hasNestedKeys(file.text) ? await parseGroupTables(file.text, file.path) : parseFlat(file);
  const evaluation = new Evaluation((message) => file.warn(message), Infinity);
  const roster = new Roster();
  const bare = new Set<string>();
  try {
    for (const [source, table] of tables) {
      for (const name of table.keys()) {
        // A name without its source means the first group of that name.
        const names = [...(source ? [`${source}:${name}`] : []), ...(bare.has(name) ? [] : [name])];
        bare.add(name);
        for (const group of names) roster.group(group);
        for (const host of await evaluation.checkedHostsOf(groupOf(tables, source, name)))
          roster.add(host, names);
      }
    }
  } catch (error) {
    throw explain(file.path, error);
  }
  return roster.inventory();
}

function groupOf(tables: GroupTables, source: string, name: string): Group {
  const table = tables.get(source);
  const label = `@${source && `${source}:`}${name}`;
  // The first source stands for the default one, which `@:NAME` means.
  const [defaultSource = ""] = tables.keys();
  const scope: Scope = {
    dialect: "site",
    group: async (reference) => {
      const [other, inner] = splitReference(reference, source);
      return groupOf(tables, other || defaultSource, inner);
    },
    known: async () => groupOf(tables, source, "*"),
  };
  const text = table?.get(name === "*" ? "all" : name);
  const group = { label, origin: "this file", isAll: name === "*" };
  if (text !== undefined) return { ...group, members: { text, scope } };
  if (!table || name !== "*")
    throw new CodedError("ENOENT", `there is no group ${quoted(label)} in this file`);
  return {
    ...group,
    members: everyGroup({ table, source, isDefault: source === defaultSource }, scope),
  };
}
