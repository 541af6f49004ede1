import { type StructuredPatch, structuredPatch } from "diff";

const LARGEST_BYTES = 16 * 1024 * 1024;

/** Nobody would read a diff with more changed lines. */
const MOST_EDITS = 4000;

// The search compares up to half the square of the number of changed lines. Each diff may make enough comparisons
// for some 150 changes. What it needs beyond that comes out of one budget, enough for about 2,000.
const OWN_COMPARISONS = 10_000;
const OWN_COMPARISONS_A_LINE = 4;
const SHARED_COMPARISONS = 2_000_000;

const OUT_OF_BUDGET = new Error("the outputs are too different");

type Paint = (style: "bold" | "cyan" | "red" | "green", text: string) => string;

interface Side {
  readonly title: string;
  readonly length: number;
  readonly blocks: Iterable<Buffer>;
}

/** Makes the diffs of one run, with a limit on the work for all of them together. */
export class Differ {
  #shared = SHARED_COMPARISONS;

  /** A unified diff, or undefined if the outputs are binary, too large or too different for one. */
  render(base: Side, other: Side, paint: Paint): Buffer | undefined {
    if (Math.max(base.length, other.length) > LARGEST_BYTES) return undefined;
    // Latin-1 maps each byte to itself, so whatever the encoding is, it comes out as it went in.
    const text = ({ blocks }: Side): string => Buffer.concat([...blocks]).toString("latin1");
    const [before, after] = [text(base), text(other)];
    if (before.includes("\0") || after.includes("\0")) return undefined;
    const patch = this.#search(before, after);
    return patch && format(patch, base, other, paint);
  }

  #search(before: string, after: string): StructuredPatch | undefined {
    let left =
      this.#shared + OWN_COMPARISONS + OWN_COMPARISONS_A_LINE * (countLines(before) + countLines(after));
    const comparator = (a: string, b: string): boolean => {
      if (left === 0) throw OUT_OF_BUDGET;
      left--;
      return a === b;
    };
    const options = { context: 3, maxEditLength: MOST_EDITS, comparator };
    try {
      return structuredPatch("", "", before, after, "", "", options);
    } catch (error) {
      if (error === OUT_OF_BUDGET) return undefined;
      throw error;
    } finally {
      this.#shared = Math.min(this.#shared, left);
    }
  }
}

function countLines(text: string): number {
  let count = 1;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

function format(patch: StructuredPatch, base: Side, other: Side, paint: Paint): Buffer {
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
