// What each item of a host is to become here. Nothing in this file touches anything.
import type { Fact, Greeting } from "../agent/protocol.js";
import { copiesTime, looksSame, modeForNew, timeDiffers } from "../attributes.js";
import type { Difference } from "../changes.js";
import { isUnsized } from "../local-file.js";
import type { Rules } from "../options.js";
import type { Item } from "./walk.js";

/** With more holes than this, a file's data are fetched far sooner than the whole is summed. */
const MOST_HOLES_SUMMED = 1024 ** 3;

/** What a file needs. To `compare` is to fetch it, and to see only then whether it differs. */
export function needOf(
  file: Fact,
  earlier: Fact,
  host: Greeting,
  rules: Rules,
): "nothing" | "sum" | "compare" | "fetch" {
  if (earlier.kind !== "file") return "fetch";
  if (isUnsized(file.size, file.allocated)) return "compare";
  if (file.size !== earlier.size) return "fetch";
  if (rules.quick && looksSame(file, earlier)) return "nothing";
  return host.sums && file.size - (file.allocated ?? file.size) <= MOST_HOLES_SUMMED ? "sum" : "compare";
}

/** Never setuid, setgid or sticky, and we always keep access to a directory. */
export function modeFor({ fact, role }: Item, earlier: Fact, rules: Rules): number {
  const kind = fact.kind === "file" ? "file" : "directory";
  if (kind === "file" && rules.mode !== undefined) return rules.mode;
  const preserves = rules.preserve && role !== "parent";
  if (earlier.kind === kind && !preserves) return earlier.mode & 0o777;
  return ((preserves ? fact.mode : modeForNew(kind, fact.mode)) & 0o777) | (kind === "file" ? 0 : 0o700);
}

/** Undefined if nothing changes. `isSame` is about a file's contents. */
export function differenceOf(
  item: Item,
  earlier: Fact,
  isSame: boolean,
  rules: Rules,
): Difference | undefined {
  const { name: path, fact, role } = item;
  const kind = fact.kind as Difference["kind"];
  const writes = kind !== earlier.kind || (kind === "file" && !isSame) || fact.text !== earlier.text;
  const old = { ...earlier, mode: earlier.mode & 0o777 };
  const mode = kind === "link" ? old.mode : modeFor(item, earlier, rules);
  const retimes =
    role !== "parent" && copiesTime(kind, rules) && (writes || timeDiffers(fact, earlier, rules));
  if (!writes && !retimes && mode === old.mode) return undefined;
  const backsUp = rules.backup && writes && earlier.kind !== "missing";
  return { path, old, kind, size: fact.size, target: fact.text, writes, mode, retimes, backsUp };
}
