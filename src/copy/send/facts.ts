// What is known of a host, and what the planner would still have to know.
import { type Fact, type Greeting, MISSING } from "../agent/protocol.js";

export interface User {
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** The arrays go by the entries' numbers, and have gaps where nothing was asked. */
export class Facts {
  readonly host: Greeting;
  /** By paths that have no link in them, except perhaps at their end. */
  readonly paths = new Map<string, Fact>();
  /** By name or number. Null for one that the host lacks. */
  readonly users = new Map<string, User | null>();
  readonly groups = new Map<string, number | null>();
  /** What is at each entry's own path. The first entry is DEST, which is found through `paths`. */
  readonly entries: Fact[] = [];
  /** Whether the file there has the entry's contents. */
  readonly same: boolean[] = [];
  /** The answer to `probe`. */
  readonly probes: string[] = [];
  /** What is at `NAME~`. */
  readonly backups: Fact[] = [];

  constructor(host: Greeting) {
    this.host = host;
  }
}

/** Stands for a path until it has been looked at. As a directory, it lets all of a path be asked about at once. */
export const UNASKED: Fact = { ...MISSING, kind: "directory", writable: true };

/** Reads facts, and notes those that are lacking, under the same names. */
export class Questions {
  readonly paths = new Set<string>();
  readonly users = new Set<string>();
  readonly groups = new Set<string>();
  entries = false;
  readonly same: number[] = [];
  readonly probes: number[] = [];
  readonly backups: number[] = [];
  /** Where an entry's file is. */
  pathOf: (number: number) => string = () => "";
  readonly facts: Facts;

  constructor(facts: Facts) {
    this.facts = facts;
  }

  get areOpen(): boolean {
    const { paths, users, groups, same, probes, backups } = this;
    return (
      this.entries || paths.size + users.size + groups.size + same.length + probes.length + backups.length > 0
    );
  }

  readonly look = (path: string): Fact => this.#get(this.facts.paths, this.paths, path) ?? UNASKED;

  user(name: string): User | null | undefined {
    return this.#get(this.facts.users, this.users, name);
  }

  group(name: string): number | null | undefined {
    return this.#get(this.facts.groups, this.groups, name);
  }

  about<K extends "same" | "probes" | "backups">(what: K, number: number): Facts[K][number] | undefined {
    const known = this.facts[what][number];
    if (known === undefined && this[what].at(-1) !== number) this[what].push(number);
    return known;
  }

  #get<T>(known: ReadonlyMap<string, T>, lacking: Set<string>, key: string): T | undefined {
    if (!known.has(key)) lacking.add(key);
    return known.get(key);
  }
}
