import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { formatHost } from "./host.js";
import type { HostLine } from "./line.js";

const COLUMN_TITLE = /^(hosts?|host_?names?|host_?list|names?|nodes|node_?list|servers|machines|inventory)$/i;

/** Watches for what only shows across lines: a title above the hosts, or a second column beside them. */
export class TableCheck {
  /** The first host on the line where each other word was seen. */
  readonly #neighbours = new Map<string, string>();
  #lines = 0;
  #capitalised: { line: string; place: string } | undefined;

  /** Words may repeat from one group to the next. */
  startGroup(): void {
    this.#neighbours.clear();
  }

  /** Returns the place of the fault too, which may be an earlier line. */
  check(
    line: string,
    { terms, variables }: HostLine,
    place: string,
  ): { place: string; error: Error } | undefined {
    const [first = "", ...others] = terms.flatMap(([host]) => (host ? [formatHost(host)] : []));
    const title = (text: string): Error =>
      invalid(`${quoted(text)} looks like a title; start it with #, or give it a port (:22) if it is a host`);
    if (++this.#lines === 1 && variables.size === 0) {
      if ([first, ...others].some((word) => COLUMN_TITLE.test(word))) return { place, error: title(line) };
      if ([first, ...others].every((word) => /^[A-Z][A-Za-z]*$/.test(word)))
        this.#capitalised = { line, place };
    }
    if (this.#lines === 2 && this.#capitalised && !/[A-Z]/.test(first)) {
      return { place: this.#capitalised.place, error: title(this.#capitalised.line) };
    }
    const column = others.find((word) => (this.#neighbours.get(word) ?? first) !== first);
    for (const word of others) this.#neighbours.set(word, first);
    if (column === undefined) return undefined;
    return {
      place,
      error: invalid(
        `${quoted(column)} stands beside other hosts too, like a column of a table; put # before it`,
      ),
    };
  }
}
