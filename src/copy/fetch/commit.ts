// Puts what has been fetched from one host into its folder. A host is not trusted with the launcher's disk: every name
// has been checked to be a single one, and nothing is written through a link.
import {
  chmodSync,
  constants,
  copyFileSync,
  linkSync,
  lstatSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { basename, dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { explain } from "../../base/errors.js";
import type { Difference } from "../changes.js";
import { raw } from "../local-file.js";
import { shownPath } from "../paths.js";
import type { EarlierCopy } from "./earlier.js";
import { syncToDisk } from "./sync.js";
import { Undo } from "./undo.js";

export interface Step extends Pick<Difference, "path" | "kind" | "target" | "writes" | "mode" | "backsUp"> {
  /** The time that it gets, if any. */
  readonly seconds: number | undefined;
}

/** Each step has a name of its own in the staging area. A file that is written waits there. */
export function stagedAt(stage: string, number: number): string {
  return `${stage}.${number}`;
}

/**
 * A first copy is built at `stage` and appears at once. Into an earlier one each file is moved by itself, and all go
 * back if one fails. A directory's step comes before those of what is in it.
 */
export async function commit(steps: readonly Step[], earlier: EarlierCopy, stage: string): Promise<void> {
  const [root, area] = [earlier.exists ? earlier.path : stage, dirname(stage)];
  // A first copy that fails goes with the staging area.
  const undo = earlier.exists ? new Undo(`${stage}.old.`) : undefined;
  const arrived = (): string[] =>
    steps.flatMap(({ kind, writes }, at) => (kind === "file" && writes ? stagedAt(stage, at) : []));
  const unsynced = new Set([root, ...earlier.recent.map((name) => earlier.pathOf(name))]);
  let name = "";
  const placeAll = async (links: boolean): Promise<void> => {
    for (const [number, step] of steps.entries()) {
      if ((step.kind === "link") !== links) continue;
      // Other hosts may be logging in meanwhile, against the clock.
      if (number % 256 === 255) await nextTurn();
      name = step.path;
      place(step, `${root}/${name}`, stagedAt(stage, number), undo);
      if (step.writes) unsynced.add(dirname(`${root}/${name}`));
      if (step.kind === "directory" || !step.writes) unsynced.add(`${root}/${name}`);
    }
    name = "";
  };
  try {
    if (!earlier.exists) mkdirSync(raw(stage), 0o700);
    else if (lstatSync(raw(root)).mode & 0o77) chmodSync(raw(root), 0o700);
    await syncToDisk(area, arrived());
    await placeAll(false);
    // A link may take the place of a file, whose contents must by then be safe under their new name.
    if (earlier.exists && steps.some(({ kind }) => kind === "link")) await syncToDisk(root, [...unsynced]);
    await placeAll(true);
    // The times of directories come after everything that would change them.
    for (const { path, kind, seconds } of steps.toReversed())
      if (kind === "directory" && seconds !== undefined) utimesSync(raw(`${root}/${path}`), seconds, seconds);
    await syncToDisk(
      root,
      [...unsynced].filter((path) => !lstatSync(raw(path)).isSymbolicLink()),
    );
    if (!earlier.exists) {
      renameSync(raw(stage), raw(earlier.path));
      await syncToDisk(area, [dirname(earlier.path)]);
    }
  } catch (error) {
    // Beside the staging area, which is about to go.
    const keptAs = `${area}.${basename(stage)}.old.`;
    const isRestored = undo?.takeBack(keptAs) ?? true;
    const rest = isRestored ? "" : `, nor put back all of the earlier copy (see ${shownPath(keptAs)}*)`;
    throw explain(`cannot write ${shownPath(earlier.pathOf(name))}${rest}`, error);
  }
  undo?.forget();
}

function place(
  { kind, target, writes, mode, backsUp, seconds }: Step,
  path: string,
  staged: string,
  undo: Undo | undefined,
): void {
  const old = lstatSync(raw(path), { throwIfNoEntry: false });
  if (!writes && old) {
    undo?.beforeAdjusting(path, old);
    if ((old.mode & 0o777) !== mode) chmodSync(raw(path), mode);
    if (kind === "file" && seconds !== undefined) utimesSync(raw(path), seconds, seconds);
    return;
  }
  if (backsUp) backUp(path, `${staged}~`, undo);
  undo?.beforeReplacing(path, old);
  if (kind === "directory") {
    if (old?.isFile()) rmSync(raw(path), { force: true });
    mkdirSync(raw(path), 0o700);
    chmodSync(raw(path), mode);
    return;
  }
  if (kind === "link") symlinkSync(raw(target), raw(staged));
  renameSync(raw(staged), raw(path));
}

function backUp(path: string, spare: string, undo: Undo | undefined): void {
  try {
    linkSync(raw(path), raw(spare));
  } catch (error) {
    if (!lstatSync(raw(path)).isFile()) throw error;
    copyFileSync(raw(path), raw(spare), constants.COPYFILE_EXCL);
  }
  undo?.beforeReplacing(`${path}~`, lstatSync(raw(`${path}~`), { throwIfNoEntry: false }));
  renameSync(raw(spare), raw(`${path}~`));
}
