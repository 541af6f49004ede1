// The files by which a ProxyCommand may find its way, as far as they can be told without running it.
import { readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { Unsure } from "./settings.js";
import { SYSTEM_FILE } from "./sources.js";
import { expandGlob } from "./syntax.js";
import type { Account } from "./tokens.js";

const LARGEST_CONFIG = 1024 * 1024;

/** Each word as a path and as a program on PATH. Throws Unsure where only a shell could say what the words are. */
export function filesNamedBy(command: string, account: Account): string[] {
  const folders = ["", ...(account.env.PATH ?? "").split(":")];
  // An address in brackets is no wildcard.
  const words = wordsOf(command.replace(/\[([\w.:%-]+)\]:/g, "$1:"), account);
  if (words.some((word) => /[*?{]|^(cd|pushd|chroot|--chdir)$/.test(word)))
    throw new Unsure("a wildcard, or another directory");
  return words
    .flatMap((word) => [word, word.replace(/^-\w/, "")])
    .flatMap((word) => (word.includes("/") ? [word] : folders.map((folder) => join(folder, word))));
}

/** The usual ssh_config files and `others`, with all that they include. The command may be an ssh, or run one. */
export function configFiles(others: readonly string[], account: Account): string[] {
  const folders = [join(account.home, ".ssh"), join(account.sshHome, ".ssh")];
  const files = new Set([SYSTEM_FILE, ...folders.map((folder) => join(folder, "config")), ...others]);
  for (const file of files)
    for (const [, line = ""] of readIfSmall(resolve(account.cwd ?? "", file)).matchAll(
      /^\s*include[\s=]+(.*)/gim,
    ))
      for (const pattern of wordsOf(line, account))
        for (const folder of [...folders, "/etc/ssh"])
          for (const path of expandGlob(resolve(folder, pattern))) files.add(path);
  return [...files];
}

function wordsOf(text: string, { env, home }: Account): string[] {
  const expanded = text.replace(/\$(?:(\w+)|\{(\w+)\})/g, (_, bare, braced) => env[bare ?? braced] ?? "");
  if (/[$`\\[]|~[^/]/.test(expanded)) throw new Unsure("a substitution");
  const quoted = [...expanded.matchAll(/"([^"]*)"|'([^']*)'/g)].map(
    ([, double, single]) => double ?? single ?? "",
  );
  const words = [...quoted, ...expanded.split(/[\s='";|&<>()]+/)].filter(Boolean);
  return words.map((word) => word.replace(/^~(?=\/)/, () => home));
}

function readIfSmall(path: string): string {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile() && stats.size <= LARGEST_CONFIG ? readFileSync(path, "utf8") : "";
  } catch {
    return "";
  }
}
