import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { openInstance } from "../connect/open.js";
import { findUri } from "./hosts.js";
import { Arguments } from "./options/parse.js";

/** Names to complete with, from the hosts that a half-typed command line would use. Nothing is logged in to. */
export async function listNames(kind: string | undefined, typed: readonly string[]): Promise<string[]> {
  const given = new Map<string, string[]>();
  for (const [, flag, value = ""] of typed
    .join(" ")
    .matchAll(/ (-[a-zA-Z]*w ?|--hosts[ =]|--hostfile[ =])(\S+)/g)) {
    const name = flag?.includes("file") ? "hostfile" : "hosts";
    given.set(name, [...(given.get(name) ?? []), value.replace(/['"\\]/g, "").replace(/^~/, homedir)]);
  }
  const uri = findUri(new Arguments(kind === "targets" ? given : new Map(), []), true)?.uri;
  const { groups, labels } = await namesAt(uri);
  return kind === "targets" ? [...groups, ...labels] : [...new Set([...labels, ...namesKnownToSsh()])];
}

async function namesAt(uri: string | undefined): Promise<{ groups: string[]; labels: string[] }> {
  if (!uri || uri.startsWith("ssh://")) return { groups: [], labels: [] };
  const opened = await openInstance(uri);
  const { groups, labels } = opened.instance.inventory;
  await opened.close();
  return {
    groups: [...groups.keys()].filter((name) => name !== "ungrouped").map((name) => `@${name}`),
    labels: [...new Set(labels)],
  };
}

function namesKnownToSsh(): string[] {
  const wordsAfter = (path: string, lead: RegExp): string[] => {
    try {
      return readFileSync(path, "utf8")
        .split("\n")
        .flatMap((line) => (lead.test(line) ? line.replace(lead, "").replace(/#.*/, "").split(/\s+/) : []));
    } catch {
      return [];
    }
  };
  const words = [
    ...wordsAfter(`${homedir()}/.ssh/config`, /^\s*host[\s=]+/i),
    ...wordsAfter("/etc/hosts", /^[\d.]+\s+/),
  ];
  return words.filter((word) => /^\w[\w.-]*$/.test(word));
}
