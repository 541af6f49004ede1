// What the operators have in common between a set of hosts (-w) and a set of ranks (-r and -x).
import type { Host } from "../host.js";
import type { Operator } from "./parse.js";

/** A set that the four operators change in place. */
export interface Operable<Operand> {
  add(operand: Operand): void;
  remove(operand: Operand): void;
  /** Keeps only what the operand has too. */
  keep(operand: Operand): void;
  /** Removes what both have, and adds the rest of the operand. */
  toggle(operand: Operand): void;
}

const METHODS = { ",": "add", "!": "remove", "&": "keep", "^": "toggle" } as const;

/** Looking for a host's other names is slow, and a longer list was not typed by a person. */
const NAMES_CHECKED = 1000;

export function operate<Operand>(set: Operable<Operand>, operator: Operator, operand: Operand): void {
  set[METHODS[operator]](operand);
}

/** Warns once if a name typed after `!` leaves its host in, as `!node1` leaves `node1.example.com`. */
export function warnOfNearMiss(
  typed: readonly Host[],
  aliasOf: (host: Host) => Host | undefined,
  warn: (message: string) => void,
): void {
  for (const host of typed.slice(0, NAMES_CHECKED)) {
    const alias = aliasOf(host);
    if (!alias) continue;
    warn(`!${host.name} does not take out ${alias.name}; write that name, if it is the host that you mean`);
    return;
  }
}
