import type { Dialect } from "../expand.js";
import type { Host } from "../host.js";

export interface Group {
  /** Such as `@rack1 of genders`. It is also the group's identity, by which loops and repeats are found. */
  readonly label: string;
  /** The source that it comes from. */
  readonly origin: string;
  readonly members: readonly Host[] | Expression;
  /** It is `@*`, all the hosts of its source. */
  readonly isAll?: boolean;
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
  /** Wildcards add and remove nothing, because the hosts among which they match are being worked out. */
  readonly skipsWildcards?: boolean;
  /** Only what a person types may name a file. */
  file?(path: string): Promise<readonly Host[]>;
}

/** Every host that a group spells out. A source's own wildcards match among these, as in ClusterShell. */
export function withoutWildcards(group: Group): Group {
  if (!("text" in group.members)) return group;
  const { text, scope } = group.members;
  const inner: Scope = {
    dialect: scope.dialect,
    skipsWildcards: true,
    known: () => scope.known(),
    group: async (reference) => withoutWildcards(await scope.group(reference)),
  };
  return { ...group, label: `${group.label} without wildcards`, members: { text, scope: inner } };
}

/** `SOURCE:NAME`, or a bare name, which belongs to `defaultSource`. The colon of genders' `mac=0:a` is part of a name. */
export function splitReference<T>(reference: string, defaultSource: T): [source: string | T, name: string] {
  const colon = reference.indexOf(":");
  return colon < 0 || reference.lastIndexOf("=", colon) >= 0
    ? [defaultSource, reference]
    : [reference.slice(0, colon), reference.slice(colon + 1)];
}
