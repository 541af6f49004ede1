import { readdirSync, readFileSync, statSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { codeOf, explain, invalid } from "../../base/errors.js";
import { globToRegExp, quoted } from "../../base/text.js";
import { canonicalKeyword, checkValue } from "./keywords.js";

export interface Directive {
  /** In lower case. */
  readonly keyword: string;
  readonly args: readonly string[];
  /** The files of an Include. */
  readonly included?: readonly (readonly Directive[])[];
}

/** OpenSSH's own limit. */
const MAX_DEPTH = 16;

/** These take the rest of the line as it stands, for a shell. */
const COMMANDS = new Set(["proxycommand", "localcommand", "remotecommand", "knownhostscommand"]);

export function parseDirective(line: string): Directive | undefined {
  const [, word, rest = ""] = /^\s*([^\s=#][^\s=]*)\s*=?\s*(.*?)\s*$/s.exec(line) ?? [];
  if (!word) return undefined;
  const keyword = canonicalKeyword(word.replaceAll('"', ""));
  const args = COMMANDS.has(keyword) && rest ? [rest] : splitArguments(rest);
  if (args.length === 0) throw invalid(`${quoted(word)} needs a value`);
  checkValue(keyword, word, args[0] as string);
  return { keyword, args };
}

function splitArguments(text: string): string[] {
  const args: string[] = [];
  let current: string | undefined;
  let quote = "";
  for (let at = 0; at < text.length; at++) {
    const character = text[at] as string;
    const next = text[at + 1] ?? "";
    if (!quote && /[ \t]/.test(character)) {
      if (current !== undefined) args.push(current);
      current = undefined;
      continue;
    }
    if (character === "#" && current === undefined) break;
    current ??= "";
    if (character === "\\" && (/["'\\]/.test(next) || (!quote && next === " "))) current += text[++at];
    else if (character === quote) quote = "";
    else if (!quote && /["']/.test(character)) quote = character;
    else current += character;
  }
  if (quote) throw invalid("a quote is not closed");
  return current === undefined ? args : [...args, current];
}

export interface ReadOptions {
  /** Where a relative Include is looked for. */
  base: string;
  home: string;
  required: boolean;
  /** Refuse a file that others could have written, as ssh does for the user's own. */
  guarded: boolean;
}

export function readConfigFile(path: string, options: ReadOptions, depth = 0): Directive[] {
  const directives: Directive[] = [];
  readText(path, options)
    .split("\n")
    .forEach((line, at) => {
      try {
        const directive = parseDirective(line);
        if (directive)
          directives.push(directive.keyword === "include" ? follow(directive, options, depth) : directive);
      } catch (error) {
        throw explain(`${path}:${at + 1}`, error);
      }
    });
  return directives;
}

function readText(path: string, { required, guarded }: ReadOptions): string {
  try {
    const { uid, mode } = statSync(path);
    // Debian's ssh allows a group that holds only the owner, so the group's bit is not judged.
    if (guarded && ((uid !== 0 && uid !== process.getuid?.()) || (mode & 0o002) !== 0)) {
      throw invalid("others can write to it; mend its owner or permissions");
    }
    return readFileSync(path, "utf8");
  } catch (error) {
    if (!required && ["ENOENT", "ENOTDIR", "EISDIR", "EACCES"].includes(codeOf(error) ?? "")) return "";
    throw explain(`cannot use the SSH configuration ${path}`, error);
  }
}

function follow(directive: Directive, options: ReadOptions, depth: number): Directive {
  if (depth >= MAX_DEPTH) throw invalid("Include is nested too deeply");
  // Newer versions of ssh expand these host by host.
  if (directive.args.some((pattern) => /%|\$\{/.test(pattern)))
    return { ...directive, keyword: "include with tokens" };
  const paths = directive.args.flatMap((pattern) => {
    const path = pattern.replace(/^~(?=\/)/, () => options.home);
    return expandGlob(isAbsolute(path) ? path : join(options.base, path));
  });
  const included = paths.map((path) => readConfigFile(path, { ...options, required: false }, depth + 1));
  return { ...directive, included };
}

function expandGlob(pattern: string): string[] {
  let paths = ["/"];
  for (const part of pattern.split("/")) {
    if (!/[*?[]/.test(part)) {
      paths = paths.map((path) => join(path, part));
      continue;
    }
    const source = globToRegExp(part).source.replace(
      /\\\[(!?)(.+?)\\\]/g,
      (_, not, set) => `[${not ? "^" : ""}${set}]`,
    );
    const wanted = (name: string): boolean =>
      new RegExp(source).test(name) && (name[0] !== "." || part[0] === ".");
    paths = paths.flatMap((path) =>
      list(path)
        .filter(wanted)
        .sort()
        .map((name) => join(path, name)),
    );
  }
  return paths;
}

function list(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
