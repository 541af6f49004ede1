// The order of the steps on a host. Cut off after any of them, nothing has lost its contents, no link is broken, and
// nothing is more open than it was or will be.
import { asWord } from "../agent/protocol.js";
import { copiesTime } from "../attributes.js";
import type { Rules } from "../options.js";
import { type Decision, SETGID, SETUID } from "./decide.js";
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

export interface Work {
  /** All of them, each before those in it. */
  readonly directories: readonly Decision[];
  readonly files: Iterable<Decision>;
  /** In the order in which they change. */
  readonly links: Iterable<Decision>;
  pathOf(number: number): string;
  isWrittenIn(path: string): boolean;
  mayOpen(directory: Decision): boolean;
}

export function* stepsFor(work: Work, rules: Rules): Iterable<Step> {
  const steps = new Steps(work, rules);
  for (const directory of work.directories) yield* steps.prepareDirectory(directory);
  yield* steps.files();
  // A link may take the place of a file, whose contents must by then be safe under their new name.
  let isSynced = false;
  for (const link of work.links) {
    if (!isSynced) yield SYNC;
    isSynced = true;
    yield* steps.link(link);
  }
  yield { order: "close 0\n" };
  for (const directory of work.directories.toReversed()) yield* steps.finishDirectory(directory);
  yield SYNC;
}

const SYNC: Step = { order: "sync 0\n" };

class Steps {
  readonly #work: Work;
  readonly #rules: Rules;

  constructor(work: Work, rules: Rules) {
    this.#work = work;
    this.#rules = rules;
  }

  /** It is tightened now, and loosened last. */
  *prepareDirectory(directory: Decision): Iterable<Step> {
    const { number, entry, old, writes, mode, uid, gid } = directory;
    if (writes) yield this.#step("mkdir", number, `${(mode & 0o1777).toString(8)} ${uid} ${gid}`);
    const during = modeDuringCopy(directory);
    // What mkdir gives depends on the parent's setgid bit and default ACL.
    if (writes ? this.#rules.preserve && !entry.isContainer : during !== old.mode)
      yield this.#adjust(number, { mode: during });
    // What looks open may be so only while another host that shares it is at work.
    const isClosed = (during & entry.mode & 0o300) !== 0o300;
    if (isClosed && this.#work.mayOpen(directory) && this.#work.isWrittenIn(this.#work.pathOf(number)))
      yield this.#step("open", number);
  }

  *finishDirectory(directory: Decision): Iterable<Step> {
    const { number, entry, mode, retimes, keepsTime } = directory;
    if (!keepsTime) return;
    const [loosens, hasAged] = [
      mode !== modeDuringCopy(directory),
      this.#work.isWrittenIn(this.#work.pathOf(number)),
    ];
    if (loosens || retimes || hasAged)
      yield this.#adjust(number, { mode: loosens ? mode : undefined, time: entry.nanoseconds });
  }

  *files(): Iterable<Step> {
    let batch = { count: 0, bytes: 0, renames: [] as Step[] };
    for (const file of this.#work.files) {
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
        yield this.#put(file);
        if (this.#rules.backup && !file.isSame) batch.renames.push(...this.#backUp(file));
        batch.bytes += entry.size;
        batch.renames.push({ order: `rename ${number}\n` });
      } else yield* this.#adjustFile(file);
    }
    if (batch.renames.length > 0) yield SYNC;
    yield* batch.renames;
  }

  *link(link: Decision): Iterable<Step> {
    if (this.#rules.backup) yield* this.#backUp(link);
    yield this.#step("link", link.number, `${link.uid} ${link.gid} ${asWord(link.entry.target)}`);
  }

  #put({ number, entry, old, mode, uid, gid }: Decision): Step {
    const flags = `-${old.kind === "file" ? "k" : ""}${entry.source?.isSparse ? "s" : ""}`;
    const time = copiesTime("file", this.#rules) ? entry.nanoseconds : "-";
    const { order } = this.#step(
      "put",
      number,
      `${entry.size} ${flags} ${mode.toString(8)} ${uid} ${gid} ${time}`,
    );
    return { order, source: entry.source };
  }

  *#backUp({ number, old }: Decision): Iterable<Step> {
    if (old.kind === "file") yield this.#step("backup", number);
    else if (old.kind === "link") yield this.#step("link", number, `-1 -1 ${asWord(old.text)}`, "~");
  }

  *#adjustFile({ number, entry, old, mode, uid, gid, reowns, retimes }: Decision): Iterable<Step> {
    // The new owner must not get the old mode.
    const meanwhile = old.mode & mode & ~(SETUID | SETGID);
    if (reowns && meanwhile !== old.mode) yield this.#adjust(number, { mode: meanwhile });
    const changesMode = mode !== (reowns ? meanwhile : old.mode);
    yield this.#adjust(number, {
      mode: changesMode ? mode : undefined,
      ids: reowns ? `${uid} ${gid}` : undefined,
      time: retimes ? entry.nanoseconds : undefined,
    });
  }

  #adjust(
    number: number,
    to: { mode?: number | undefined; ids?: string | undefined; time?: string | undefined },
  ): Step {
    return this.#step(
      "adjust",
      number,
      `${to.mode?.toString(8) ?? "-"} ${to.ids ?? "-1 -1"} ${to.time ?? "-"}`,
    );
  }

  #step(name: string, number: number, words?: string, ending = ""): Step {
    return {
      order: `${name} ${number} ${words ? `${words} ` : ""}${asWord(this.#work.pathOf(number) + ending)}\n`,
    };
  }
}

/** Others have only the rights that they have both before and after. The setgid bit comes first, so that new files get its group. */
function modeDuringCopy({ old, mode, writes }: Decision): number {
  return writes ? mode : (old.mode & (mode | 0o700) & 0o1777) | (mode & (SETUID | SETGID));
}
