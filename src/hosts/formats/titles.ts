// One misread line would shift every later rank, so what may not be a list of hosts is refused.
import { isIP } from "node:net";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { formatHost, type Host } from "../host.js";
import { badLine, type HostsFile, type Line, PlacedError } from "./format.js";
import type { HostLine } from "./line.js";

const COLUMN_TITLE = /^(hosts?|host_?names?|host_?list|names?|nodes|node_?list|servers|machines|inventory)$/i;

/** Watches for titles, notes, addresses and second columns among the hosts, unless the format has been named. */
export class TableCheck {
  readonly #file: HostsFile;
  /** The first host on the line where each other word was seen. */
  readonly #neighbours = new Map<string, string>();
  #lines = 0;
  #capitalised: Line | undefined;

  constructor(file: HostsFile) {
    this.#file = file;
  }

  /** Words may repeat from one group to the next. */
  startGroup(): void {
    this.#neighbours.clear();
  }

  check(line: Line, { terms, spaced, variables }: HostLine): void {
    if (this.#file.options.formatNamed || (this.#lines > 1 && terms.length === 1)) return;
    const hosts = terms.map(([host]) => host as Host);
    if (hosts.length > 1) checkSeveral(hosts, spaced, line);
    const [first = "", ...others] = hosts.map(formatHost);
    this.checkTitle(line, [first, ...others], variables.size > 0);
    const column = others.find((word) => (this.#neighbours.get(word) ?? first) !== first);
    for (const word of others) this.#neighbours.set(word, first);
    if (column !== undefined)
      throw invalid(
        `${quoted(column)} stands beside other hosts too, like a column of a table; put # before it`,
      );
  }

  /** `names` are the words that would be taken for hosts. `sure` says that the line has what no title would. */
  checkTitle(line: Line, names: readonly string[], sure: boolean): void {
    if (this.#file.options.formatNamed) return;
    if (++this.#lines === 1 && !sure) {
      if (names.some((word) => COLUMN_TITLE.test(word))) throw this.#title(line);
      if (names.every((word) => /^[A-Z][A-Za-z]*$/.test(word))) this.#capitalised = line;
    }
    if (this.#lines === 2 && this.#capitalised && !/[A-Z]/.test(names[0] ?? ""))
      throw this.#title(this.#capitalised);
  }

  #title(line: Line): Error {
    const why = "looks like a title; start it with #, or give it a port (:22) if it is a host";
    return new PlacedError(this.#file.placeOf(line), badLine(line, why));
  }
}

function checkSeveral(hosts: Host[], spaced: boolean, line: Line): void {
  const names = hosts.map(({ name }) => name);
  const addresses = names.filter((name) => isIP(name)).length;
  // With commas alone this could be a hostlist, so only the pair that a table would have is refused.
  if (addresses > 0 && addresses < names.length && (spaced || names.length === 2)) {
    throw badLine(line, "has an address beside names, as in /etc/hosts; keep either the address or one name");
  }
  if (!spaced) return;
  const prose = names.find((name) => !/\d|\w\.\w/.test(name));
  if (prose) {
    throw badLine(
      line,
      `may be a title or a note, as ${quoted(prose)} has no number or domain; start it with #, or separate hosts with commas`,
    );
  }
  const short = new Set(names.filter((name) => !name.includes(".")));
  if (names.some((name) => name.includes(".") && short.has(name.slice(0, name.indexOf("."))))) {
    throw badLine(line, "has a name beside its alias; keep one of them");
  }
}
