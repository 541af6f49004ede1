// The code for hosts is sent at every login, and a shell may read it byte by byte, so its comments and types stay here.
import { readFileSync } from "node:fs";

export const HOST_CODE = /\.(py|sh)$/;

/** Python would compile these too. A block with an `else` stays. */
const ONLY_FOR_MYPY = /^TYPE_CHECKING = False\nif TYPE_CHECKING:\n(( .*)?\n)+(?!else:|\s)/gm;
const ANNOTATION = /(:| ->) ("[^"]*"|[\w.[\]]+)/g;

/** These rules hold for our own files only, which a test checks: none has a "#" or a newline inside a string. */
function shrinkPython(source) {
  return source
    .replace(/^ *"""[\s\S]*?"""$/gm, "")
    .replace(/(^ *| {2})#.*$/gm, "")
    .replace(ONLY_FOR_MYPY, "")
    .replace(/^ *def .*/gm, (line) => line.replace(ANNOTATION, ""))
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
