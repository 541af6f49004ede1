import { cached } from "../../base/async.js";
import { globToRegExp } from "../../base/text.js";

const compiled = new Map<string, RegExp>();

export function isPattern(text: string): boolean {
  return /[*?!]/.test(text);
}

export function matchesPattern(pattern: string, text: string): boolean {
  if (!pattern.includes("*") && !pattern.includes("?")) return pattern === text;
  return cached(compiled, pattern, () => globToRegExp(pattern)).test(text);
}

/** True if some pattern matches, and none that starts with `!` does. */
export function matchesList(patterns: readonly string[], text: string): boolean {
  let found = false;
  for (const pattern of patterns) {
    if (!pattern.startsWith("!")) found ||= matchesPattern(pattern, text);
    else if (matchesPattern(pattern.slice(1), text)) return false;
  }
  return found;
}
