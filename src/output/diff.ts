import { structuredPatch } from "diff";
import type { Paint } from "./colour.js";

const LARGEST_BYTES = 16 * 1024 * 1024;

/** Beyond this many changed lines the search takes seconds, and nobody would read the result. */
const MOST_EDITS = 4000;

export interface Side {
  readonly title: string;
  readonly length: number;
  readonly blocks: Iterable<Buffer>;
}

/** A unified diff, or undefined if the outputs are binary, too large or too different for one. */
export function renderDiff(base: Side, other: Side, paint: Paint): Buffer | undefined {
  if (Math.max(base.length, other.length) > LARGEST_BYTES) return undefined;
  // Latin-1 maps each byte to itself, so whatever the encoding is, it comes out as it went in.
  const text = ({ blocks }: Side): string => Buffer.concat([...blocks]).toString("latin1");
  const [before, after] = [text(base), text(other)];
  if (before.includes("\0") || after.includes("\0")) return undefined;
  const patch = structuredPatch("", "", before, after, "", "", {
    context: 3,
    maxEditLength: MOST_EDITS,
  });
  if (!patch) return undefined;
  const lines = [paint("bold", `--- ${base.title}`), paint("bold", `+++ ${other.title}`)];
  for (const hunk of patch.hunks) {
    lines.push(
      paint("cyan", `@@ -${span(hunk.oldStart, hunk.oldLines)} +${span(hunk.newStart, hunk.newLines)} @@`),
    );
    for (const line of hunk.lines)
      lines.push(line[0] === "-" ? paint("red", line) : line[0] === "+" ? paint("green", line) : line);
  }
  return Buffer.from(`${lines.join("\n")}\n`, "latin1");
}

/** An empty range is named by the line before it. */
function span(start: number, count: number): string {
  return count === 1 ? String(start) : `${count === 0 ? start - 1 : start},${count}`;
}
