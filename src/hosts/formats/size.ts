import { codeOf, explain } from "../../base/errors.js";
import { parseTerm, splitTerms } from "../expand.js";
import { checkSpelledOut, Tally } from "../tally.js";
import { asHostlist } from "./ansible/ranges.js";
import { type HostsFile, PlacedError } from "./format.js";

/** Refuses a file with far too many hosts before its reader makes any, whatever its format. */
export function checkSize({ text, path }: HostsFile, tally = new Tally()): void {
  try {
    checkSpelledOut(text, true);
  } catch (error) {
    throw explain(path, error);
  }
  for (let at = text.indexOf("["); at >= 0; at = text.indexOf("[", at)) {
    const start = text.lastIndexOf("\n", at) + 1;
    at = text.indexOf("\n", at) + 1 || text.length;
    try {
      countLine(text.slice(start, at), tally);
    } catch (error) {
      throw new PlacedError(`${path}:${text.slice(0, start).split("\n").length}`, error);
    }
  }
}

function countLine(line: string, tally: Tally): void {
  const words = line.replace(/^\s*;.*|#.*/s, "").match(/[^\s"'!&^]+/g) ?? [];
  for (const term of words.filter((word) => word.includes("[") && !word.includes("=")).flatMap(splitTerms)) {
    try {
      tally.add(parseTerm(asHostlist(term), "site"));
    } catch (error) {
      // Anything else is for the format's own reader to judge.
      if (codeOf(error) === "E2BIG") throw error;
    }
  }
}
