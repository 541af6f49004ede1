// The order of the steps on a host. Cut off after any of them, nothing has lost its contents, no link is broken, and
// nothing is more open than it was or will be.
import { asWord } from "../agent/protocol.js";
import { copiesTime } from "../attributes.js";
import { type Decision, SETGID, SETUID } from "./decide.js";
import type { HostPlan } from "./plan.js";
import type { Source } from "./source.js";

/** Files are synced this many at a time. Until then the old and the new ones both take room. */
const BATCH_FILES = 2048;
const BATCH_BYTES = 32 * 1024 * 1024;

export interface Step {
  /** As protocol.ts lists them. */
  readonly order: string;
  /** The bytes that follow. */
  readonly source?: Source | undefined;
}

/** The same `put`, for bytes that come from Flux's content store. */
export function fromTree(order: string): string {
  return order.replace(/^(put \d+ \d+ )-/, "$1t");
}

const SYNC: Step = { order: "sync 0\n" };

export function* stepsFor(plan: HostPlan): Iterable<Step> {
  const directories = [...plan.directories.values()];
  for (const directory of directories) yield* prepareDirectory(plan, directory);
  yield* changeFiles(plan);
  // A link may take the place of a file, whose contents must by then be safe under their new name.
  if (plan.links.length > 0) yield SYNC;
  for (const link of plan.decisions(plan.links)) {
    if (plan.backsUp(link)) yield backUp(plan, link);
    yield step(plan, "link", link.number, `${link.uid} ${link.gid} ${asWord(link.entry.target)}`);
  }
  yield { order: "close 0\n" };
  for (const directory of directories.toReversed()) yield* finishDirectory(plan, directory);
  yield SYNC;
}

/** It is tightened now, and loosened last. */
function* prepareDirectory(plan: HostPlan, directory: Decision): Iterable<Step> {
  const { number, entry, old, writes, mode, uid, gid } = directory;
  if (writes) yield step(plan, "mkdir", number, `${(mode & 0o1777).toString(8)} ${uid} ${gid}`);
  const during = modeDuringCopy(directory);
  // What mkdir gives depends on the parent's setgid bit and default ACL.
  if (writes ? plan.rules.preserve && !entry.isContainer : during !== old.mode)
    yield adjust(plan, number, { mode: during });
  // What looks open may be so only while another host that shares it is at work.
  const isClosed = (during & entry.mode & 0o300) !== 0o300;
  if (isClosed && plan.mayOpen(directory) && plan.isWrittenIn(directory)) yield step(plan, "open", number);
}

function* finishDirectory(plan: HostPlan, directory: Decision): Iterable<Step> {
  const { number, entry, mode, retimes, keepsTime } = directory;
  if (!keepsTime) return;
  const loosens = mode !== modeDuringCopy(directory);
  if (loosens || retimes || plan.isWrittenIn(directory))
    yield adjust(plan, number, { mode: loosens ? mode : undefined, time: entry.nanoseconds });
}

function* changeFiles(plan: HostPlan): Iterable<Step> {
  let batch = { count: 0, bytes: 0, renames: [] as Step[] };
  for (const file of plan.decisions(plan.files)) {
    const { number, entry, writes } = file;
    if (
      batch.count === BATCH_FILES ||
      (writes && batch.count > 0 && batch.bytes + entry.size > BATCH_BYTES)
    ) {
      yield SYNC;
      yield* batch.renames;
      batch = { count: 0, bytes: 0, renames: [] };
    }
    batch.count++;
    if (writes) {
      yield put(plan, file);
      if (plan.backsUp(file)) batch.renames.push(backUp(plan, file));
      batch.bytes += entry.size;
      batch.renames.push({ order: `rename ${number}\n` });
    } else yield* adjustFile(plan, file);
  }
  if (batch.renames.length > 0) yield SYNC;
  yield* batch.renames;
}

function put(plan: HostPlan, { number, entry, old, mode, uid, gid }: Decision): Step {
  const flags = `-${old.kind === "file" ? "k" : ""}${entry.source?.isSparse ? "s" : ""}`;
  const time = copiesTime("file", plan.rules) ? entry.nanoseconds : "-";
  const words = `${entry.size} ${flags} ${mode.toString(8)} ${uid} ${gid} ${time}`;
  return { order: step(plan, "put", number, words).order, source: entry.source };
}

/** `Layout` lets only a file or a link be replaced. */
function backUp(plan: HostPlan, { number, old }: Decision): Step {
  return old.kind === "file"
    ? step(plan, "backup", number)
    : step(plan, "link", number, `-1 -1 ${asWord(old.text)}`, "~");
}

function* adjustFile(plan: HostPlan, file: Decision): Iterable<Step> {
  const { number, entry, old, mode, uid, gid, reowns, retimes } = file;
  // The new owner must not get the old mode.
  const meanwhile = old.mode & mode & ~(SETUID | SETGID);
  if (reowns && meanwhile !== old.mode) yield adjust(plan, number, { mode: meanwhile });
  const changesMode = mode !== (reowns ? meanwhile : old.mode);
  yield adjust(plan, number, {
    mode: changesMode ? mode : undefined,
    ids: reowns ? `${uid} ${gid}` : undefined,
    time: retimes ? entry.nanoseconds : undefined,
  });
}

function adjust(
  plan: HostPlan,
  number: number,
  to: { mode?: number | undefined; ids?: string | undefined; time?: string | undefined },
): Step {
  return step(
    plan,
    "adjust",
    number,
    `${to.mode?.toString(8) ?? "-"} ${to.ids ?? "-1 -1"} ${to.time ?? "-"}`,
  );
}

function step({ layout }: HostPlan, name: string, number: number, words?: string, ending = ""): Step {
  return {
    order: `${name} ${number} ${words ? `${words} ` : ""}${asWord(layout.pathOf(number) + ending)}\n`,
  };
}

/** Others have only the rights that they have both before and after. The setgid bit comes first, so that new files get its group. */
function modeDuringCopy({ old, mode, writes }: Decision): number {
  return writes ? mode : (old.mode & (mode | 0o700) & 0o1777) | (mode & (SETUID | SETGID));
}
