// What the operators have in common between a set of hosts (-w) and a set of ranks (-r and -x).
import { foldHostlist } from "../fold.js";
import { formatHost, type Host } from "../host.js";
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

/**
 * Tells once of names typed after `!` that did not do what was meant. One that leaves its host in, as `!node1` leaves
 * `node1.example.com`, is always worth a warning. That they took out nobody is only a `slip`.
 */
export function checkRemoval(
  typed: readonly Host[],
  anyRemoved: boolean,
  aliasOf: (host: Host) => Host | undefined,
  { warn, slip }: { warn(message: string): void; slip?: ((message: string) => void) | undefined },
): void {
  for (const host of typed.slice(0, NAMES_CHECKED)) {
    const alias = aliasOf(host);
    if (!alias) continue;
    (slip ?? warn)(
      `!${host.name} does not take out ${alias.name}; write that name, if it is the host that you mean`,
    );
    return;
  }
  if (!anyRemoved)
    slip?.(
      `!${foldHostlist(typed.slice(0, NAMES_CHECKED).map(formatHost))} leaves nobody out; check its spelling`,
    );
}

/** Another port may be another machine, so these stay in. But an inventory may give one port to all its hosts. */
export function warnOfOtherPorts(hosts: readonly Host[], warn: (message: string) => void): void {
  if (hosts.length > 0)
    warn(
      `not left out, since only a second name matches and the port differs: ${foldHostlist(hosts.map(formatHost))}`,
    );
}
