// Lists of hosts as pdsh reads them: any names, with spaces or commas between, and comments and #include.
import { existsSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { explain, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { expandHostlist } from "../../hosts/expand.js";
import { STDIN } from "../../hosts/language/parse.js";
import { readText } from "../../hosts/text.js";

export type Warn = (message: string) => void;

export function namesIn(text: string): string[] {
  return text.split(/\s+/).flatMap((word) => (word ? expandHostlist(word, "site") : []));
}

/** An #include is sought in `folders`. */
export function readFile(
  path: string,
  warn: Warn,
  folders = [dirname(path)],
  includers: readonly string[] = [],
): string[] {
  if (path !== STDIN && !existsSync(path)) throw invalid(`${path}: No such file or directory`);
  const real = path.startsWith("/dev/") ? path : realpathSync(path);
  if (includers.includes(real)) {
    warn(`${path} includes itself`);
    return [];
  }
  return readText(path)
    .split("\n")
    .flatMap((line, at) => {
      const included = /^#include[ \t]+(\S+)[ \t]*$/.exec(line)?.[1];
      if (included) return readFile(findIn(folders, included), warn, folders, [...includers, real]);
      if (line.startsWith("#include"))
        warn(`${path}:${at + 1}: ${quoted(line)} is no #include, and is passed over`);
      try {
        return namesIn(line.replace(/#.*/, ""));
      } catch (error) {
        throw explain(`${path}:${at + 1}`, error);
      }
    });
}

export function findIn(folders: readonly string[], name: string): string {
  const paths = (/^\.\.?\//.test(name) ? ["."] : folders).map((folder) => resolve(folder, name));
  return paths.find(existsSync) ?? (paths[0] as string);
}
