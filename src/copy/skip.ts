// The patterns of --skip, which mean what they do for rsync's --exclude.
import { causeOf, codeOf, invalid } from "../base/errors.js";
import { literalSource, quoted } from "../base/text.js";
import { wildcardSource } from "./wildcard.js";

/**
 * Takes a path from the top of the copy. Where a directory becomes DEST, its own name is no part of such a path, but a
 * pattern that starts with that `sourceName` plainly means it.
 */
export type Skips = (path: string, isDirectory: boolean, sourceName?: string) => boolean;

export function parseSkips(patterns: readonly string[]): Skips {
  if (patterns.length === 0) return () => false;
  const rules = patterns.map((pattern) => ({
    matches: compile(pattern),
    first: /^\/?([^/]+)\/./.exec(pattern)?.[1],
  }));
  return (path, isDirectory, sourceName) =>
    rules.some(
      ({ matches, first }) =>
        matches(path, isDirectory) ||
        (first !== undefined && first === sourceName && matches(`${first}/${path}`, isDirectory)),
    );
}

function compile(pattern: string): (path: string, isDirectory: boolean) => boolean {
  const refuse = (why: string): never => {
    throw invalid(`--skip: ${quoted(String(pattern))} ${why}`);
  };
  if (typeof pattern !== "string" || /^\/*$|\0/.test(pattern)) refuse("is not a pattern");
  if (/^([+-] |!$)/.test(pattern)) refuse("is one of rsync's filter rules, and only patterns are taken");
  if (/(^|\/)\.\.?(\/|$)|\/\//.test(pattern))
    refuse("can match nothing; to mean the top of the copy, start it with a single /");
  const body = pattern.replace(/^\/|\/$/g, "");
  // NAME/*** is a directory and all that is in it.
  const stem = body.replace(/(?<=.)\/\*{3,}$/s, "");
  const onlyDirectories = pattern.endsWith("/") || stem !== body;
  const isWild = /[*?[]/.test(body);
  if (isWild && /\[|\\$/.test(stem.replace(/\\.|\[[!^]?(?:\[:\w+:\]|.)(?:\[:\w+:\]|[^\]])*\]/gs, "")))
    refuse("has a [ without its ], or ends in a backslash");
  // A leading **/ also stands for no directory at all.
  const start = pattern.startsWith("/") ? "^" : stem.startsWith("**") ? "" : "/";
  try {
    const matcher = new RegExp(`${start}${isWild ? wildcardSource(stem) : literalSource(stem)}$`, "su");
    return (path, isDirectory) =>
      (isDirectory || !onlyDirectories) && matcher.test(start === "^" ? path : `/${path}`);
  } catch (error) {
    return refuse(codeOf(error) ? `is not valid: ${causeOf(error)}` : "is not a valid wildcard");
  }
}
