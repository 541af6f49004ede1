import type { Inventory } from "../inventory.js";
import { type Fit, type HostsFile, type Line, plainWords } from "./format.js";
import { Roster } from "./roster.js";
import { TableCheck } from "./titles.js";

/** For the formats in which each line is a host or hostlist, and then words about it. */
export function readRows(
  file: HostsFile,
  read: (words: string[], roster: Roster, line: Line) => void,
): Inventory {
  const roster = new Roster();
  const check = new TableCheck(file);
  file.eachLine((line) => {
    const words = plainWords(line);
    check.checkTitle(line, words.slice(0, 1), /[\d=]/.test(words[1] ?? ""));
    read(words, roster, line);
  });
  return roster.inventory();
}

/** Whether every line is `wellFormed`, and then whether some line is `marked`. */
export function fitRows(
  { lines }: HostsFile,
  wellFormed: (words: string[]) => boolean,
  marked: (words: string[]) => boolean,
): Fit {
  if (!lines.every((line) => wellFormed(plainWords(line)))) return undefined;
  return lines.some((line) => marked(plainWords(line))) ? "marked" : "unmarked";
}
