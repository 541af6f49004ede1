// Changes in words, for --diff and -v.
import { cached } from "../base/async.js";
import { decodeBytes } from "../base/bytes.js";
import { plural } from "../base/text.js";
import { Check } from "./agent/check.js";
import type { Fact } from "./agent/protocol.js";
import { shownPath } from "./paths.js";

/** Files up to this size are shown as diffs. */
export const LARGEST_DIFFED = 1024 * 1024;

/** Each host may differ in its own way, so the diffs of one copy have a limit. */
const ALL_DIFFS_BYTES = 32 * 1024 * 1024;

export interface CopyChange {
  /** On the host, or for a fetch in the host's folder. */
  path: string;
  kind: "new" | "contents" | "link" | "mode" | "owner" | "time" | "backup";
  /** One line, or a unified diff. It has no newline at its end. */
  text: string;
}

/** What a planner has decided for one path, as far as a person cares. */
export interface Difference {
  readonly path: string;
  readonly old: Fact;
  readonly kind: "file" | "directory" | "link";
  readonly size: number;
  readonly target: string;
  /** It is made or replaced, and not just adjusted. */
  readonly writes: boolean;
  readonly mode: number;
  /** As the user gave it, if it is set. */
  readonly owner?: string | undefined;
  readonly retimes: boolean;
  readonly backsUp: boolean;
}

/** Words the changes of one copy. Hosts that change alike get the very same objects. */
export class ChangeLog {
  readonly #changes = new Map<string, CopyChange>();
  readonly #diffs = new Map<string, string>();
  #diffBytes = 0;

  /** `contents` is what `compare` gave. */
  describe(difference: Difference, contents?: string): CopyChange[] {
    return [...linesFor(difference, contents)].map(([kind, text]) => {
      const path = difference.path.replace(/^\.\/(?=.)/, "") + (kind === "backup" ? "~" : "");
      return cached(this.#changes, text, () => ({ path, kind, text }));
    });
  }

  /** A unified diff, or a line that says why there is none. A side is left out if it is too large, or cannot be read. */
  async compare(path: string, before: Buffer | undefined, after: Buffer | undefined): Promise<string> {
    const name = shownPath(path);
    if (before?.includes(0) || after?.includes(0)) return `contents ${name} (binary)`;
    if (!before || !after) return `contents ${name} (too large for a diff, or unreadable)`;
    // Another host that shares the file has replaced it already.
    if (before.equals(after)) return `contents ${name}`;
    const { Differ } = await import("../base/diff.js");
    const key = `${[before, after].map((bytes) => new Check("sha").update(bytes).text())}${path}`;
    return cached(this.#diffs, key, () => {
      if (this.#diffBytes > ALL_DIFFS_BYTES) return `contents ${name} (not shown: there are too many diffs)`;
      const side = (bytes: Buffer) => ({ title: "", length: bytes.length, blocks: [bytes] });
      const diff = new Differ().render(side(before), side(after), (_style, text) => text);
      if (!diff) return `contents ${name} (too different for a diff)`;
      this.#diffBytes += diff.length;
      return `--- ${name}\n+++ ${name}\n${decodeBytes(diff.subarray(diff.indexOf("\n@@") + 1, -1))}`;
    });
  }
}

function* linesFor(
  difference: Difference,
  contents: string | undefined,
): Iterable<[CopyChange["kind"], string]> {
  const { old, kind, size, target, writes, mode, owner, retimes, backsUp } = difference;
  const name = shownPath(difference.path);
  if (writes && (kind === "link" || old.kind !== kind)) {
    const details = [octal(mode), kind === "file" && plural(size, "byte"), owner].filter(Boolean).join(", ");
    const what = kind === "link" ? `link ${name} -> ${shownTarget(target)}` : `${kind} ${name} (${details})`;
    if (old.kind === "missing") yield ["new", `new ${what}`];
    else
      yield [
        "link",
        `${what}, in place of ${old.kind === "link" ? `a link to ${shownTarget(old.text)}` : "a file"}`,
      ];
  } else {
    if (writes) yield ["contents", contents ?? `contents ${name}`];
    if (mode !== old.mode) yield ["mode", `mode ${name}: ${octal(old.mode)} -> ${octal(mode)}`];
    if (owner) yield ["owner", `owner ${name}: ${old.uid}:${old.gid} -> ${owner}`];
    if (retimes && !writes) yield ["time", `time ${name}`];
  }
  if (backsUp) yield ["backup", `backup ${shownPath(`${difference.path}~`)}`];
}

/** Unlike a path's, its leading ./ is part of it. */
function shownTarget(target: string): string {
  return shownPath(`./${target}`);
}

export function octal(mode: number): string {
  return mode.toString(8).padStart(3, "0");
}
