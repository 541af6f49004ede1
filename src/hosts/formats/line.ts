// The lines that plain files and Ansible's INI have in common.
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { expandTerm, parseTerm, splitTerms } from "../expand.js";
import { type Host, parseHost } from "../host.js";
import { expandAnsibleRanges, hasAnsibleRange } from "./ansible/ranges.js";
import { badLine, type HostsFile, type Line } from "./format.js";
import { dropLastCommas, splitWords } from "./words.js";

export interface HostLine {
  /** The hosts of each hostlist expression. */
  readonly terms: Host[][];
  /** Some of them have only a space between them. */
  readonly spaced: boolean;
  readonly variables: Map<string, string>;
}

export interface Header {
  readonly name: string;
  readonly kind: string | undefined;
}

export const ASSIGNMENT = /^([A-Za-z_][\w-]*)=(.*)$/s;

/** As for pdsh, it starts in the first column. With more words than one after it, it is a comment. */
export const INCLUDE = /^#include[ \t]+(\S+)[ \t]*(?:[ \t]#.*)?$/m;

const HEADER = /^\[\s*(?=[\w.-]*[A-Za-z_])([\w.-]+)(?::(\w+))?\s*\][\s,]*(?:[#;].*)?$/s;

/** MPICH's counts of processes are small, and few people run sshd on a port below this. */
export const LARGEST_COUNT = 1024;

/** Reads `[name]` or `[name:kind]`. */
export function parseHeader({ text }: Line): Header | undefined {
  const [, name, kind] = (text[0] === "[" && HEADER.exec(text)) || [];
  return name ? { name, kind } : undefined;
}

export function wordsOf({ text }: Line): string[] {
  return dropLastCommas(splitWords(text, true));
}

/** Without the `:22` of `node1:22` or `[::1]:22`. A bare IPv6 address stays whole. */
export function withoutPort(hosts: string): string {
  return hosts.replace(/(?<=^[^:]*|\]):\d+$/, "");
}

/** Reads a line of hosts, and the `NAME=VALUE` words after them. */
export function parseHostLine(file: HostsFile, line: Line, assignment = ASSIGNMENT): HostLine {
  const { text } = line;
  if (/^[\w.-]+$/.test(text)) return { terms: [[parseHost(text)]], spaced: false, variables: new Map() };
  const words = wordsOf(line);
  const split = words.findIndex((word) => assignment.test(word));
  if (split === 0) throw badLine(line, "sets a variable, but names no host");
  const variables = new Map<string, string>();
  for (const word of split < 0 ? [] : words.splice(split)) {
    const [, name, value] = assignment.exec(word) ?? [];
    if (!name) throw invalid(`${quoted(word)} follows a variable, so it must be NAME=VALUE too`);
    variables.set(name, value as string);
  }

  if (words.some((word) => word.lastIndexOf("[") > word.lastIndexOf("]")) && text.includes("]"))
    throw badLine(line, "has a space between brackets");
  if (words.some((word) => /^[^:]+:$/.test(word)))
    throw badLine(line, "is a heading, or YAML; a group opens with [name]");
  if (words.includes("="))
    throw badLine(line, "is a setting; a TOML file needs hosts = [...] under [bootstrap]");
  const terms = splitTerms(words.join(",")).map((term) => hostsOf(file, line, term));
  return { terms, spaced: /[^,] [^,]/.test(words.join(" ")), variables };
}

function hostsOf(file: HostsFile, line: Line, term: string): Host[] {
  const { dialect = "typed", formatNamed } = file.options;
  const names = hasAnsibleRange(term)
    ? expandAnsibleRanges(term)
    : expandTerm(parseTerm(term, dialect, (message) => file.warn(message, line)));
  return names.map((name) => {
    const host = parseHost(name);
    const { port = 22 } = host;
    return port === 22 || port > LARGEST_COUNT || formatNamed ? host : { ...host, portMayBeCount: true };
  });
}
