import { backendOf, open } from "../handle/handle.js";
import { findUri } from "./hosts.js";
import { Arguments } from "./options/parse.js";

const HOST_OPTIONS = new Map([
  ["-w", "hosts"],
  ["--hosts", "hosts"],
  ["--hostfile", "hostfile"],
]);

/** Names to complete with, from the hosts that a half-typed command line would use. Nothing is logged in to. */
export async function listNames(kind: string | undefined, typed: readonly string[]): Promise<string[]> {
  const words = typed.flatMap((word) => /^(--\w+)=(.*)$/s.exec(word)?.slice(1) ?? [word]);
  const given = new Map<string, string[]>();
  words.forEach((word, at) => {
    const name = HOST_OPTIONS.get(word);
    const value = words[at + 1]?.replace(/['"\\]/g, "").replace(/^~/, () => process.env.HOME ?? "");
    if (name && value && kind === "targets") given.set(name, [...(given.get(name) ?? []), value]);
  });
  const uri = findUri(new Arguments(given, []), true);
  if (!uri || uri.startsWith("ssh://")) return [];
  const handle = await open(uri);
  const { groups, labels } = backendOf(handle).instance.inventory;
  await handle.close();
  return [
    ...(kind === "targets"
      ? [...groups.keys()].filter((name) => name !== "ungrouped").map((name) => `@${name}`)
      : []),
    ...new Set(labels),
  ];
}
