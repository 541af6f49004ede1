// The prompt's own commands: how they are told from lines for the shell, and how they are completed.
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Inventory } from "../../hosts/inventory.js";
import type { IdSet } from "../../idset/idset.js";

export const HELP = `Each line runs on the chosen hosts,
in a shell that lasts.
  :hosts       who is chosen, and where
  :only HOSTS  choose only these
  :drop HOSTS  leave these out
  :failed      choose the last failures
  :all         choose all again
  :diff        diffs on or off
  :diff CMD    one command, as diffs
  :quit        leave, as Ctrl-D does
Ctrl-C ends a command, not the prompt.`;

const PLAIN = ["hosts", "failed", "all", "diff", "help"] as const;
const NAMES = [...PLAIN, "only", "drop", "quit"];

export type OwnCommand =
  | { readonly name: (typeof PLAIN)[number] | "nothing" }
  | { readonly name: "only" | "drop"; readonly hosts: string }
  | { readonly name: "quit"; readonly status: number | undefined };

/** The first line of a command for the shell. */
export interface ShellCommand {
  readonly name: "shell";
  readonly line: string;
  readonly asDiffs: boolean;
}

export function parseLine(line: string): OwnCommand | ShellCommand {
  const text = line.trim();
  if (/^(#|$)/.test(text)) return { name: "nothing" };
  const [leaves, status] = /^(?::?quit|exit|logout)(?: +(\d+))?$/.exec(text) ?? [];
  if (leaves) return { name: "quit", status: status === undefined ? undefined : Number(status) % 256 };
  const [, gap, name = "", rest = ""] = /^\s*:(\s*)(\w+)\s*(.*)$/s.exec(line) ?? [];
  const takesWords = /^(only|drop|diff)$/.test(name);
  // To a shell this is its `:`, which does nothing.
  if (gap && NAMES.includes(name) && (takesWords || !rest))
    throw invalid(`write ":${name}" without a space after the colon`);
  if (gap !== "") return { name: "shell", line, asDiffs: false };
  if (rest && !takesWords) throw invalid(`${quoted(`:${name}`)} takes nothing after it; see :help`);
  if (name === "diff" && rest) return { name: "shell", line: rest, asDiffs: true };
  if (name === "only" || name === "drop") {
    if (!rest) throw invalid(`:${name} needs hosts, such as node[1-4] or @gpu`);
    return { name, hosts: rest.trim().replace(/\s+/g, ",") };
  }
  const plain = PLAIN.find((known) => known === name);
  if (!plain) throw invalid(`the prompt has no ${quoted(`:${name}`)}; see :help`);
  return { name: plain };
}

/** For a line that is one of ours. Returns the ways to go on, and the end of the line that they replace. */
export async function complete(
  line: string,
  inventory: Inventory,
  ranks: IdSet,
): Promise<[string[], string]> {
  const word = /[^\s,!&^]*$/.exec(line)?.[0] ?? "";
  const labels = Array.from(ranks, (rank) => inventory.label(rank));
  let names = NAMES.map((name) => `:${name}${name === "only" || name === "drop" ? " " : ""}`);
  if (word !== line.trimStart()) names = word.startsWith("@") ? await groups(inventory, word) : labels;
  return [[...new Set(names)].filter((name) => name.startsWith(word)), word];
}

async function groups(inventory: Inventory, word: string): Promise<string[]> {
  const { siteGroups } = await import("../names.js");
  const ofSite = await siteGroups(word).catch(() => []);
  return ["all", ...inventory.groupNames, ...ofSite].map((name) => `@${name}`);
}
