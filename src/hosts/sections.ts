import { cached } from "../base/async.js";
import { CodedError, explain, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { IdSet } from "../idset/idset.js";
import { readConnection } from "./ansible.js";
import { checkHostCount } from "./expand.js";
import { type Group, resolveGroups } from "./groups.js";
import { formatHost, type Host, withDefaults } from "./host.js";
import { Inventory } from "./inventory.js";
import { parseHostLine, splitWords } from "./line.js";
import { TableCheck } from "./titles.js";

const HEADER = /^\[\s*([\w.-]*[A-Za-z_][\w.-]*)(?::(\w+))?\s*\][\s,]*(?:[#;].*)?$/s;
const MENTIONS_PER_HOST = 3;

/** An error that already names its line, which may come before the line being read. */
class PlacedError extends CodedError {
  constructor(place: string, error: unknown) {
    const { code, message } = explain(place, error);
    super(code, message);
  }
}

/** Reads the plain format, Ansible's INI and MPI machine files, which share one grammar. */
export function parseSections(text: string, path: string, warn: (message: string) => void): Inventory {
  const reader = new SectionReader(warn);
  text.split("\n").forEach((raw, at) => {
    const line = raw.trim();
    if (/^[\s,]*($|[#;])/.test(line)) return;
    const place = `${path}:${at + 1}`;
    try {
      reader.read(line, place);
    } catch (error) {
      throw error instanceof PlacedError ? error : explain(place, error);
    }
  });
  return reader.finish();
}

interface Mention {
  readonly host: Host;
  readonly connection: Partial<Host>;
  readonly group: Group;
  readonly place: string;
}

class SectionReader {
  readonly #warn: (message: string) => void;
  readonly #warned = new Set<string>();
  readonly #groups = new Map<string, Group>();
  readonly #mentions: Mention[] = [];
  readonly #table = new TableCheck();
  readonly #sizes = new Map<Group, number>();
  #group = this.#groupNamed("ungrouped");
  #kind = "hosts";
  #merges = false;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  read(line: string, place: string): void {
    const [, name, kind] = HEADER.exec(line) ?? [];
    if (name) this.#openSection(name, kind);
    else if (this.#kind === "children") this.#readChild(line, place);
    else if (this.#kind === "vars") this.#readVariable(line, place);
    else this.#readHosts(line, place);
  }

  finish(): Inventory {
    const hosts = this.#assignRanks();
    const all = this.#groupNamed("all");
    const grouped = IdSet.from(
      [...this.#groups.values()].flatMap((g) => (g.name === "ungrouped" ? [] : g.ranks)),
    );
    const loose = this.#groupNamed("ungrouped").ranks;
    for (const rank of loose.splice(0)) if (!grouped.has(rank)) loose.push(rank);
    for (const rank of hosts.keys()) all.ranks.push(rank);

    const groups = resolveGroups(this.#groups);
    for (const { group, members } of groups.toReversed()) {
      if (Object.keys(group.connection).length === 0) continue;
      for (const rank of members) hosts[rank] = withDefaults(hosts[rank] as Host, group.connection);
    }
    return new Inventory(hosts, new Map(groups.map(({ group, members }) => [group.name, members])));
  }

  #openSection(name: string, kind: string | undefined): void {
    if (kind && !["hosts", "children", "vars"].includes(kind)) {
      throw invalid(`${quoted(`:${kind}`)} is not a kind of section; use [${name}], :children or :vars`);
    }
    this.#table.startGroup();
    this.#group = this.#groupNamed(name);
    this.#kind = kind ?? "hosts";
    this.#merges ||= kind !== undefined;
  }

  #readChild(line: string, place: string): void {
    const [name, ...more] = splitWords(line);
    if (name === undefined) return;
    if (more.length > 0) throw invalid(`${quoted(line)} is not one group name`);
    this.#group.children.set(name, place);
  }

  #readVariable(line: string, place: string): void {
    const [, name, value = ""] = /^([\w.-]+)\s*=\s*(.*)$/s.exec(line) ?? [];
    if (!name) throw invalid(`${quoted(line)} is under :vars, so it must be NAME=VALUE`);
    // A bare "port" among group variables is an application's, not MPI's.
    if (!name.startsWith("ansible_")) return;
    const variables = new Map([[name, splitWords(value).join(" ")]]);
    Object.assign(this.#group.connection, readConnection(variables, this.#warnOnce(place)));
  }

  #readHosts(line: string, place: string): void {
    const parsed = parseHostLine(line);
    const { terms, variables, merges } = parsed;
    const hosts = terms.flat();
    const fault = this.#table.check(line, parsed, place);
    if (fault) throw new PlacedError(fault.place, fault.error);
    if (!variables.has("slots")) variables.delete("port");
    const connection = readConnection(variables, this.#warnOnce(place));
    this.#merges ||= merges;
    // The exact count has to wait for repeats to be merged. These two stop a runaway file long before that.
    const size = (this.#sizes.get(this.#group) ?? 0) + hosts.length;
    checkHostCount(size);
    checkHostCount(this.#mentions.length / MENTIONS_PER_HOST);
    this.#sizes.set(this.#group, size);
    for (const host of hosts) this.#mentions.push({ host, connection, group: this.#group, place });
  }

  /** A host's second mention in one group is a second rank; in another group it is the same rank. */
  #assignRanks(): Host[] {
    const hosts: Host[] = [];
    const ranksByKey = new Map<string, number[]>();
    const seen = new Map<string, number>();
    for (const { host, connection, group, place } of this.#mentions) {
      const ranks = cached(ranksByKey, formatHost(host), () => []);
      const key = `${group.name} ${formatHost(host)}`;
      const turn = this.#merges ? 0 : (seen.get(key) ?? 0);
      seen.set(key, turn + 1);
      ranks[turn] ??= hosts.length;
      const rank = ranks[turn];
      try {
        hosts[rank] = merge(hosts[rank] ?? host, connection);
        checkHostCount(hosts.length);
      } catch (error) {
        throw explain(place, error);
      }
      group.ranks.push(rank);
    }
    return hosts;
  }

  #groupNamed(name: string): Group {
    return cached(this.#groups, name, () => ({ name, ranks: [], children: new Map(), connection: {} }));
  }

  #warnOnce(place: string): (message: string) => void {
    return (message) => {
      if (!this.#warned.has(message)) this.#warn(`${place}: ${message}`);
      this.#warned.add(message);
    };
  }
}

function merge(host: Host, connection: Partial<Host>): Host {
  const merged = withDefaults(host, connection);
  for (const key of ["address", "user", "port"] as const) {
    if (connection[key] !== undefined && connection[key] !== merged[key]) {
      throw invalid(`${host.name} is given the ${key} ${connection[key]}, but already has ${merged[key]}`);
    }
  }
  return merged;
}
