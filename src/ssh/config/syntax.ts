import { readdirSync, readFileSync, statSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { codeOf, explain, invalid } from "../../base/errors.js";
import { globToRegExp, quoted } from "../../base/text.js";
import { canonicalKeyword, checkValue } from "./keywords.js";
import { Unsure } from "./settings.js";

export interface Directive {
  /** In lower case. */
  readonly keyword: string;
  readonly args: readonly string[];
  /** The files of an Include. */
  readonly included?: readonly (readonly Directive[])[];
}

/** OpenSSH's own limit. */
const MAX_DEPTH = 16;

/** These take the rest of the line as it stands. */
const COMMANDS = new Set(["proxycommand", "proxyjump", "localcommand", "remotecommand", "knownhostscommand"]);

export function parseDirective(line: string): Directive | undefined {
  const [, word, rest = ""] = /^\s*([^\s=#][^\s=]*)\s*=?\s*(.*?)\s*$/s.exec(line) ?? [];
  if (!word) return undefined;
  const keyword = canonicalKeyword(word.replaceAll('"', ""));
  const args = COMMANDS.has(keyword) && rest ? [rest] : splitArguments(rest);
  if (args.length === 0) throw invalid(`${quoted(word)} needs a value`);
  checkValue(keyword, word, args);
  if (rest.startsWith("=")) throw new Unsure(`a second "=" after ${word}`);
  // Versions of ssh split such a line differently, and differ on whether !final asks for a second pass.
  if (keyword === "match" && /["'\\=#]|!final|!all/i.test(rest.replace(/\bexec\s+"[^"]*"$/i, "")))
    throw new Unsure(`Match ${rest}`);
  return { keyword, args };
}

/** Those of included files too. */
export function* allDirectives(directives: readonly Directive[]): Iterable<Directive> {
  for (const directive of directives) {
    yield directive;
    for (const file of directive.included ?? []) yield* allDirectives(file);
  }
}

/** One word of ssh_config, whatever it holds. */
export function quoteWord(value: string): string {
  return `"${value.replace(/["\\]/g, "\\$&")}"`;
}

/** The same, for a path in which nothing is a token. */
export function quotePath(path: string): string {
  return quoteWord(path.replaceAll("%", "%%"));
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
  /** Refuse a file that others could have written, as ssh does for the user's own and for all that are included. */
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
        throw error instanceof Unsure ? error : explain(`${path}:${at + 1}`, error);
      }
    });
  return directives;
}

function readText(path: string, { required, guarded }: ReadOptions): string {
  try {
    const { uid, mode } = statSync(path);
    // Debian's ssh allows a group that holds only the owner. It gets the last word, as on every error here.
    if (guarded && ((uid !== 0 && uid !== process.getuid?.()) || (mode & 0o022) !== 0)) {
      throw invalid("others can write to it; mend its owner or permissions");
    }
    return readFileSync(path, "utf8");
  } catch (error) {
    if (!required && ["ENOENT", "ENOTDIR"].includes(codeOf(error) ?? "")) return "";
    throw explain(`cannot use the SSH configuration ${path}`, error);
  }
}

function follow(directive: Directive, options: ReadOptions, depth: number): Directive {
  if (depth >= MAX_DEPTH) throw invalid("Include is nested too deeply");
  for (const pattern of directive.args) {
    // ssh looks for a relative path, and for ~, under $HOME, even where it uses the account's home for all else.
    const inHome = pattern.startsWith("~") || (!isAbsolute(pattern) && options.base.startsWith(options.home));
    if (/[%$[\\]|^~[^/]|^$/.test(pattern) || (inHome && process.env.HOME !== options.home))
      throw new Unsure(`Include ${pattern}`);
  }
  const paths = directive.args.flatMap((pattern) => {
    const path = pattern.replace(/^~(?=\/)/, () => options.home);
    return expandGlob(isAbsolute(path) ? path : join(options.base, path));
  });
  const included = paths.map((path) =>
    readConfigFile(path, { ...options, required: false, guarded: true }, depth + 1),
  );
  return { ...directive, included };
}

export function expandGlob(pattern: string): string[] {
  let paths = ["/"];
  for (const part of pattern.split("/")) {
    if (!/[*?]/.test(part)) {
      paths = paths.map((path) => join(path, part));
      continue;
    }
    const glob = globToRegExp(part);
    const wanted = (name: string): boolean => glob.test(name) && (name[0] !== "." || part[0] === ".");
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
