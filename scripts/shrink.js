// The code for hosts is sent at every login, and a shell may read it byte by byte, so its comments stay here.
import { readFileSync } from "node:fs";

export const HOST_CODE = /\.(py|sh)$/;

/** These rules hold for our own files only, which a test checks: none has a "#" or a newline inside a string. */
function shrinkPython(source) {
  return source
    .replace(/^ *"""[\s\S]*?"""$/gm, "")
    .replace(/(^ *| {2})#.*$/gm, "")
    .replace(/^( {4})+/gm, (indent) => " ".repeat(indent.length / 4))
    .replace(/\n\s*\n/g, "\n")
    .trim();
}

function shrinkShell(source) {
  const lines = source.split("\n").map((line) => line.trim());
  return lines.filter((line) => line && !line.startsWith("#")).join("\n");
}

export function shrink(path) {
  const source = readFileSync(path, "utf8");
  if (path.endsWith(".py")) return shrinkPython(source);
  // csh does not take a newline inside quotes.
  if (path.endsWith("/bootstrap.sh"))
    return shrinkShell(source)
      .replace(/\b(do|then)\n/g, "$1 ")
      .replaceAll("\n", "; ");
  return shrinkShell(source);
}
