import { CodedError } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { Host } from "../hosts/host.js";
import type { Inventory } from "../hosts/inventory.js";
import type { Group } from "../hosts/language/scope.js";

/** A place where a site keeps groups of hosts. Each method throws NoGroup if there is nothing of the kind there. */
export interface Source {
  /** For messages, such as `genders (/etc/genders)`. */
  readonly title: string;
  group(name: string): Promise<Group>;
  all(): Promise<Group>;
  list(): Promise<string[]>;
}

/** The source works and has no such group, so the next one may be asked. Any other error ends the search. */
export class NoGroup extends CodedError {
  constructor(message: string) {
    super("ENOENT", message);
  }
}

export function groupIn({ title }: Source, name: string, members: Group["members"]): Group {
  return { label: `@${name} of ${title}`, origin: title, members, isAll: name === "*" };
}

export function lacking({ title }: Source, name: string): NoGroup {
  return new NoGroup(
    name === "*" ? `${title} has no hosts` : `${title} has no hosts for ${quoted(`@${name}`)}`,
  );
}

/** A name reaches commands and sed scripts, so only what is plain text in both passes. */
export function checkGroupName(source: Source, name: string): string {
  if (/^[\p{L}\p{N}_][\p{L}\p{N}_.+=:@%-]*$/u.test(name)) return name;
  throw new NoGroup(
    `${source.title} is not asked for ${quoted(name)}: a group's name has letters, digits and "_.+=:@%-"`,
  );
}

/** A hosts file that has been read. */
export class InventorySource implements Source {
  readonly title: string;
  readonly inventory: Inventory;

  constructor(title: string, inventory: Inventory) {
    this.title = title;
    this.inventory = inventory;
  }

  async group(name: string): Promise<Group> {
    const ranks = this.inventory.groups.get(name);
    if (!ranks && name === "all") return this.all();
    if (!ranks) throw lacking(this, name);
    const hosts = Array.from(ranks, (rank) => this.inventory.hosts[rank] as Host);
    return groupIn(this, name, hosts);
  }

  async all(): Promise<Group> {
    const { groups, hosts } = this.inventory;
    const [all, skipped] = [groups.get("all"), groups.get("pdsh_all_skip")];
    const members = hosts.filter((_, rank) => (all?.has(rank) ?? true) && !skipped?.has(rank));
    return groupIn(this, "*", members);
  }

  async list(): Promise<string[]> {
    return this.inventory.groupNames;
  }
}
