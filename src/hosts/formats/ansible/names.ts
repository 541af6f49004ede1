// The names that Ansible takes and a plain file does not. What may be a slip is left for --hostfile-format=ansible.
import type { Line } from "../format.js";
import { type Header, parseHeader } from "../line.js";

const ODD_HEADER = /^\[([\p{L}\p{M}\p{N}_.+=/@%~()-]+)(?::(hosts|children|vars))?\][\s,]*(?:[#;].*)?$/su;

/** Not `--user=ann`, which would be passed over as a variable. */
export const ODD_ASSIGNMENT = /^([\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]*)=(.*)$/su;

/** Reads `[name]` or `[name:kind]`, also with a name such as `2024` or `web/eu`. */
export function parseSection(line: Line): Header | undefined {
  if (line.text[0] !== "[") return undefined;
  const [, name, kind] = ODD_HEADER.exec(line.text) ?? [];
  return parseHeader(line) ?? (name && (kind || !mayBeSlip(name)) ? { name, kind } : undefined);
}

/** Addresses, a hostlist that has lost its prefix, or `[prod/children]`, whose groups would become hosts. */
function mayBeSlip(name: string): boolean {
  const [, low, high] = /^(\d+)-(\d+)(\/\d+)?$/.exec(name) ?? [];
  return Number(low) <= Number(high) || /(\d[\d-]*\.){3}\d/.test(name) || /\W(children|vars)$/.test(name);
}
