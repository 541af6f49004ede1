import { isIP } from "node:net";
import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { expandAnsibleRanges, hasAnsibleRange, type Variables } from "./ansible.js";
import { expandHostlist, splitTerms } from "./expand.js";
import { type Host, parseHost } from "./host.js";

export interface HostLine {
  /** The hosts of each hostlist expression. */
  terms: Host[][];
  variables: Variables;
  /** The line is in the form of Ansible or MPI, where a name that repeats is the same host. */
  merges: boolean;
}

const ASSIGNMENT = /^([A-Za-z_][\w-]*)=(.*)$/s;

/** Reads a line of hosts, and the `NAME=VALUE` words after them. Whatever could mean two things is refused. */
export function parseHostLine(line: string): HostLine {
  if (/^[\w.-]+$/.test(line)) return { terms: [[parseHost(line)]], variables: new Map(), merges: false };
  const words = splitWords(line);
  const split = words.findIndex((word) => ASSIGNMENT.test(word));
  if (split === 0) throw invalid(`${quoted(line)} sets a variable, but names no host`);
  const variables: Variables = new Map();
  for (const word of split < 0 ? [] : words.splice(split)) {
    const [, name, value] = ASSIGNMENT.exec(word) ?? [];
    if (!name) throw invalid(`${quoted(word)} follows a variable, so it must be NAME=VALUE too`);
    variables.set(name, value as string);
  }

  if (words.some((word) => /\[[^\]]*$/.test(word)) && line.includes("]"))
    throw invalid(`${quoted(line)} has a space between brackets`);
  if (words.some((word) => /^[^:]+:$/.test(word)))
    throw invalid(`${quoted(line)} is a heading, or YAML; a group opens with [name]`);
  if (words.includes("="))
    throw invalid(`${quoted(line)} is a setting; a TOML file needs hosts = [...] under [bootstrap]`);
  const terms = splitTerms(words.join(",")).map(expandTerm);

  if (terms.length > 1) checkSeveral(terms, /[^,] [^,]/.test(words.join(" ")), line);
  return { terms, variables, merges: variables.size > 0 || words.some(hasAnsibleRange) };
}

/** Splits at spaces outside quotes, up to a comment. */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  for (const [word] of line.matchAll(/#.*|(?:"[^"]*"|'[^']*'|[^\s#]|(?<==\S*)#)+/gs)) {
    if (word.startsWith("#")) break;
    words.push(word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
  }
  // Spreadsheets end lines with commas.
  while (words.at(-1)?.endsWith(",")) words.push(...[words.pop()?.slice(0, -1) ?? ""].filter(Boolean));
  return words;
}

function expandTerm(term: string): Host[] {
  return (hasAnsibleRange(term) ? expandAnsibleRanges(term) : expandHostlist(term)).map(parseHost);
}

function checkSeveral(terms: Host[][], spaced: boolean, line: string): void {
  const names = terms.map((hosts) => (hosts[0] as Host).name);
  const refuse = (why: string): never => {
    throw invalid(`${quoted(line)} ${why}`);
  };

  const addresses = names.filter((name) => isIP(name)).length;
  // With commas alone this could be a hostlist, so only the pair that a table would have is refused.
  if (addresses > 0 && addresses < names.length && (spaced || names.length === 2)) {
    refuse("has an address beside names, as in /etc/hosts; keep either the address or one name");
  }
  if (!spaced) return;
  const prose = names.find((name) => !/\d|\w\.\w/.test(name));
  if (prose) {
    refuse(
      `may be a title or a note, as ${quoted(prose)} has no number or domain; start it with #, or separate hosts with commas`,
    );
  }
  const short = new Set(names.filter((name) => !name.includes(".")));
  if (names.some((name) => name.includes(".") && short.has(name.slice(0, name.indexOf("."))))) {
    refuse("has a name beside its alias; keep one of them");
  }
}
