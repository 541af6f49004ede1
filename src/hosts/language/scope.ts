import type { Dialect } from "../expand.js";
import type { Host } from "../host.js";

export interface Group {
  /** Such as `@rack1 of genders`. It is also the group's identity, by which loops and repeats are found. */
  readonly label: string;
  /** The source that it comes from. */
  readonly origin: string;
  readonly members: readonly Host[] | Expression;
}

export interface Expression {
  readonly text: string;
  readonly scope: Scope;
}

/** Where the names in an expression are looked up. */
export interface Scope {
  readonly dialect: Dialect;
  /** `reference` is what follows the `@`. Throws if there is no such group. */
  group(reference: string): Promise<Group>;
  /** The hosts among which a wildcard matches. */
  known(): Promise<Group>;
  /** Only what a person types may name a file. */
  file?(path: string): Promise<readonly Host[]>;
}

/** `SOURCE:NAME`, or a bare name, which belongs to `usual`. */
export function splitReference<T>(reference: string, usual: T): [source: string | T, name: string] {
  const colon = reference.indexOf(":");
  return colon < 0 ? [usual, reference] : [reference.slice(0, colon), reference.slice(colon + 1)];
}
