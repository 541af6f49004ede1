// Ansible's INI. Besides Ansible's own ranges it takes hostlists, `USER@HOST`, and several hosts on a line.
import { cached } from "../../../base/async.js";
import { invalid } from "../../../base/errors.js";
import { quoted } from "../../../base/text.js";
import { formatHost, type Host } from "../../host.js";
import { Inventory } from "../../inventory.js";
import { badLine, type HostsFile, type Line } from "../format.js";
import { ASSIGNMENT, parseHostLine, wordsOf } from "../line.js";
import { Roster } from "../roster.js";
import { TableCheck } from "../titles.js";
import { type AnsibleGroup, newGroup, resolveGroups } from "./groups.js";
import { ODD_ASSIGNMENT, parseSection } from "./names.js";
import { applyVariables, CONNECTION_VARIABLE } from "./variables.js";

const KEPT = new RegExp(`^(${CONNECTION_VARIABLE.source}|slurm_hostname)$`);

export interface IniReading {
  readonly inventory: Inventory;
  /** A name has two ranks here, and is one host to Ansible. */
  readonly ranksDiffer: boolean;
}

export function readIni(file: HostsFile): IniReading {
  const reader = new IniReader(file);
  file.eachLine((line) => reader.read(line));
  return reader.finish();
}

class IniReader {
  readonly #file: HostsFile;
  readonly #roster = new Roster();
  readonly #groups = new Map<string, AnsibleGroup>();
  /** Each rank's own variables, where it has any. */
  readonly #variables = new Map<number, Record<string, string>>();
  /** Each name as it was first mentioned. */
  readonly #firsts = new Map<string, Host>();
  readonly #check: TableCheck;
  /** False for a machine file or a list of failed hosts, which have variables too. In those, each port is a host. */
  readonly #isInventory: boolean;
  #group = "ungrouped";
  #kind = "hosts";
  #ranksDiffer = false;
  /** The groups that have more than a `:vars` section. Any other is a typo, and `-x` must not take it as empty. */
  readonly #declared = new Set(["all", "ungrouped"]);

  constructor(file: HostsFile) {
    this.#file = file;
    this.#check = new TableCheck(file);
    this.#isInventory =
      file.options.formatNamed || (file.lines.some(parseSection) && !/\sslots=/.test(file.text));
  }

  read(line: Line): void {
    const header = parseSection(line);
    if (header) this.#openSection(header.name, header.kind ?? "hosts");
    else if (this.#kind === "children") this.#readChild(line);
    else if (this.#kind === "vars") this.#readVariable(line);
    else this.#readHosts(line);
  }

  finish(): IniReading {
    const groups = resolveGroups(this.#groups, this.#roster.groups());
    const inherited = new Map<number, Record<string, string>>();
    for (const [name, ranks] of groups) {
      const variables = this.#groups.get(name)?.variables ?? {};
      if (Object.keys(variables).length === 0) continue;
      for (const rank of ranks)
        Object.assign(
          cached(inherited, rank, () => ({})),
          variables,
        );
    }
    const hosts = this.#roster.hosts.map((host, rank) => {
      if (!inherited.has(rank) && !this.#variables.has(rank)) return host;
      // To Ansible, the port after a name is that host's ansible_port.
      const variables = { ...inherited.get(rank), ...portOf(host), ...this.#variables.get(rank) };
      const reached = applyVariables({ ...host, port: undefined }, variables, this.#file);
      return reached.refusal ? { ...reached, port: host.port } : reached;
    });
    for (const name of groups.keys()) if (!this.#declared.has(name)) groups.delete(name);
    return { inventory: new Inventory(hosts, groups), ranksDiffer: this.#ranksDiffer };
  }

  #openSection(name: string, kind: string): void {
    if (!["hosts", "children", "vars"].includes(kind))
      throw invalid(`${quoted(`:${kind}`)} is not a kind of section; use [${name}], :children or :vars`);
    this.#check.startGroup();
    this.#roster.group(name);
    if (kind !== "vars") this.#declared.add(name);
    [this.#group, this.#kind] = [name, kind];
  }

  get #current(): AnsibleGroup {
    return cached(this.#groups, this.#group, newGroup);
  }

  #readChild(line: Line): void {
    const [name, ...more] = wordsOf(line);
    if (name === undefined) return;
    if (more.length > 0) throw badLine(line, "is not one group name");
    this.#current.children.set(name, this.#file.placeOf(line));
  }

  #readVariable(line: Line): void {
    const [, name, raw = ""] = /^([^\s=]+)\s*=\s*(.*)$/s.exec(line.text) ?? [];
    if (!name) throw badLine(line, "is under :vars, so it must be NAME=VALUE");
    if (name === "ansible_group_priority") this.#current.priority = readPriority(readValue(raw));
    else if (KEPT.test(name)) this.#current.variables[name] = readValue(raw);
  }

  #readHosts(line: Line): void {
    const parsed = parseHostLine(this.#file, line, this.#isInventory ? ODD_ASSIGNMENT : ASSIGNMENT);
    const { terms, variables } = parsed;
    this.#check.check(line, parsed);
    // A machine file may have groups too.
    if (variables.has("slots") && variables.has("port"))
      variables.set("ansible_port", variables.get("port") ?? "");
    const kept = [...variables].filter(([name]) => KEPT.test(name));
    for (const host of terms.flat()) {
      const rank = this.#mention(host, kept, line);
      for (const [name, value] of kept) this.#set(rank, name, readValue(value, false));
    }
  }

  /** To Ansible a name is one host, in however many groups it stands, with the port of its first mention. */
  #mention(host: Host, kept: readonly [string, string][], line: Line): number {
    const first = this.#isInventory && !host.user ? cached(this.#firsts, host.name, () => host) : host;
    if (first.port === host.port) return this.#roster.add(host, [this.#group]);
    const known: Record<string, string> = {
      ...portOf(first),
      ...this.#variables.get(this.#roster.add(first)),
    };
    const own = [...Object.entries(portOf(host)), ...kept];
    const differs = own.some(([name, value]) => (known[name] ?? value) !== value);
    if (differs) {
      const how = `${host.name} is reached in two ways, and so has two ranks, where Ansible has one`;
      if (this.#file.options.formatNamed) throw invalid(how);
      this.#file.warn(`${how}; --hostfile-format=ansible reads it that way`, line, "ports");
      this.#ranksDiffer = true;
    } else if (host.port && !known.ansible_port)
      this.#file.warn(
        `the port of ${formatHost(host)} is not used: as in Ansible, it counts only where the host is first named`,
        line,
      );
    return this.#roster.add(differs ? host : first, [this.#group]);
  }

  #set(rank: number, name: string, value: string): void {
    const host = this.#roster.hosts[rank] as Host;
    const variables = cached(this.#variables, rank, () => ({}) as Record<string, string>);
    const known = variables[name] ?? { ...portOf(host), ansible_user: host.user }[name] ?? value;
    if (known !== value && !this.#file.options.formatNamed) {
      const what = name.replace(/^ansible_(ssh_)?/, "");
      throw invalid(
        `${host.name} is given the ${what} ${value}, but already has ${known}; keep one, or give --hostfile-format=ansible to take the last`,
      );
    }
    variables[name] = value;
  }
}

function portOf({ port }: Host): Record<string, string> {
  return port === undefined ? {} : { ansible_port: String(port) };
}

/** Ansible reads a value as a Python literal where it can. Under `:vars`, `raw` may end in a comment. */
function readValue(raw: string, underVars = true): string {
  const [, double, single] = /^(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)')[\s,]*(?:#.*)?$/s.exec(raw) ?? [];
  const literal = double ?? single;
  if (literal !== undefined) return literal.replace(/\\(["'\\])/g, "$1");
  const value = underVars ? raw.replace(/(^|\s)#.*/s, "").replace(/(?<![\s,])[\s,]+$/, "") : raw;
  return value === "None" ? "" : value;
}

function readPriority(text: string): number {
  if (/^[+-]?\d+$/.test(text)) return Number(text);
  throw invalid(`ansible_group_priority must be a whole number, not ${quoted(text)}`);
}
