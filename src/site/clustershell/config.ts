// Finds and reads groups.conf, and the files that it points to.
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { cached } from "../../base/async.js";
import { codeOf, explain, invalid } from "../../base/errors.js";
import { configHome } from "../../base/folders.js";
import { findProgram } from "../../base/path.js";
import { quoted } from "../../base/text.js";
import { parseGroupTables } from "../../hosts/formats/clustershell.js";
import { splitWords } from "../../hosts/formats/words.js";
import { readText } from "../../hosts/text.js";

type Section = Map<string, string>;

export type Definition = { readonly path: string } & (
  | { readonly commands: Section }
  | { readonly table: Map<string, string> }
);

export interface Configuration {
  readonly sources: ReadonlyMap<string, Definition>;
  readonly defaultSource: string | undefined;
}

/** In rising priority. The third is that of a ClusterShell in a virtual environment or under another prefix. */
function folders(): string[] {
  const nodeset = findProgram("nodeset");
  const { CLUSTERSHELL_CFGDIR: named } = process.env;
  return [
    "/etc/clustershell",
    join(homedir(), ".local/etc/clustershell"),
    ...(nodeset ? [join(realpathSync(nodeset), "../../etc/clustershell")] : []),
    join(configHome(), "clustershell"),
    ...(named ? [resolve(named)] : []),
  ];
}

export async function readConfiguration(): Promise<Configuration> {
  const paths = folders()
    .map((folder) => join(folder, "groups.conf"))
    .filter((path) => existsSync(path));
  const sources = new Map<string, Definition>();
  const last = paths.at(-1);
  if (!last) return { sources, defaultSource: undefined };
  // The files add up, key by key, and all of it counts as standing in the last one.
  const sections = new Map<string, Section>();
  for (const path of paths) parseSections(path, sections);
  const main = sections.get("Main") ?? new Map<string, string>();
  const filesIn = (list: string | undefined, suffix: string): string[] => {
    const named = splitWords(list ?? "", false).map((folder) =>
      resolve(dirname(last), fill(folder, { CFGDIR: dirname(last) })),
    );
    return [...new Set(named)].flatMap((folder) => listFolder(folder, suffix));
  };
  const define = (name: string, definition: Definition): void => {
    const rival = sources.get(name);
    if (rival)
      throw invalid(`ClusterShell's source ${quoted(name)} is in both ${rival.path} and ${definition.path}`);
    sources.set(name, definition);
  };
  const defineAll = (path: string, all: Map<string, Section>): void => {
    for (const [names, commands] of all) {
      if (names === "Main" || names === "DEFAULT") continue;
      const merged = new Map([...(all.get("DEFAULT") ?? []), ...commands]);
      for (const name of names.split(",")) define(name.trim(), { path, commands: merged });
    }
  };
  for (const path of filesIn(main.get("groupsdir") ?? main.get("confdir"), ".conf"))
    defineAll(path, parseSections(path));
  for (const path of filesIn(main.get("autodir"), ".yaml"))
    for (const [name, table] of await parseGroupTables(readOrNothing(path), path))
      define(name, { path, table });
  defineAll(last, sections);
  const defaultSource = main.get("default") || [...sources.keys()][0];
  if (defaultSource && !sources.has(defaultSource))
    throw invalid(`${last}: the default source ${quoted(defaultSource)} is not defined`);
  return { sources, defaultSource };
}

/** Fills in `$NAME` and `${NAME}`, and makes `$` of `$$`. Any other `$` is the shell's. */
export function fill(template: string, values: Readonly<Record<string, string>>): string {
  return template.replace(/\$(?:\$|(\w+)|\{(\w+)\})/g, (whole, bare, braced) => {
    const name = bare ?? braced;
    if (name === undefined) return "$";
    return Object.hasOwn(values, name) ? (values[name] as string) : whole;
  });
}

function listFolder(folder: string, suffix: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => name.endsWith(suffix) && !name.startsWith("."));
    return names.sort().map((name) => join(folder, name));
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw explain(`cannot read ClusterShell's folder ${folder}`, error);
  }
}

/** Sites keep some sources for root alone, and ClusterShell passes over those for others. */
function readOrNothing(path: string): string {
  try {
    return readText(path);
  } catch (error) {
    if (codeOf(error) === "EACCES") return "";
    throw error;
  }
}

/** The syntax is that of Python's configparser, in which a deeper indent goes on with the value above. */
function parseSections(path: string, sections = new Map<string, Section>()): Map<string, Section> {
  let section: Section | undefined;
  let last: { key: string; indent: number } | undefined;
  for (const [at, raw] of readOrNothing(path).split("\n").entries()) {
    const [line, indent] = [raw.trim(), raw.search(/\S/)];
    if (/^($|[#;])/.test(line)) continue;
    if (section && last && indent > last.indent) {
      section.set(last.key, `${section.get(last.key)}\n${line}`);
      continue;
    }
    const name = /^\[(.+)\]/.exec(line)?.[1];
    const [, key, value = ""] = /^([^:=]+)[:=](.*)$/.exec(line) ?? [];
    if (name) [section, last] = [cached(sections, name, () => new Map()), undefined];
    else if (section && key) {
      last = { key: key.trim().toLowerCase(), indent };
      section.set(last.key, value.trim());
    } else throw invalid(`${path}:${at + 1}: ${quoted(line)} is not a [section], or KEY: VALUE in one`);
  }
  return sections;
}
