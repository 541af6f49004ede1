// What each entry is to become on a host. This is the only place that decides it.
import { dirname, normalize } from "node:path/posix";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Fact } from "../agent/protocol.js";
import { copiesTime, looksSame, modeForNew, timeDiffers } from "../attributes.js";
import type { Owner, Rules } from "../options.js";
import type { Questions } from "./facts.js";
import type { Layout } from "./layout.js";
import type { Entry } from "./manifest.js";
import { follow } from "./route.js";

export const [SETUID, SETGID, STICKY] = [0o4000, 0o2000, 0o1000];

/** An id of -1 is left to the host. */
export interface Ids {
  readonly uid: number;
  readonly gid: number;
}

export interface Decision extends Ids {
  readonly number: number;
  readonly entry: Entry;
  readonly old: Fact;
  /** It is made or replaced. */
  readonly writes: boolean;
  /** It is a file that has the source's contents already. */
  readonly isSame?: boolean;
  readonly mode: number;
  /** An owner that it had gives way to that of --owner. */
  readonly reowns?: boolean;
  /** Its time is not the source's, and has to be. */
  readonly retimes: boolean;
  /** It is a directory that has to end with the source's time, whatever is written in it. */
  readonly keepsTime?: boolean;
  /** The source's mode or time is withheld, for safety. */
  readonly isHeldBack?: boolean;
}

/** A directory may still need steps without this, for the sake of what is in it. */
export function isChange({ old, writes, mode, reowns, retimes }: Decision): boolean {
  return writes || reowns || retimes || mode !== old.mode;
}

export class Decider {
  readonly #entries: readonly Entry[];
  readonly #rules: Rules;
  readonly #layout: Layout;
  readonly #questions: Questions;
  readonly #owner: Ids;
  /** By path, the group that new things get in the copy's directories. */
  readonly #groups = new Map<string, number | undefined>();

  constructor(entries: readonly Entry[], rules: Rules, layout: Layout, questions: Questions, owner: Ids) {
    this.#entries = entries;
    this.#rules = rules;
    this.#layout = layout;
    this.#questions = questions;
    this.#owner = owner;
  }

  /** Directories must be taken in order, before what is in them. Undefined while a question about it is open. */
  decide(number: number): Decision | undefined {
    const entry = this.#entries[number] as Entry;
    const old = this.#layout.factOf(number);
    if (entry.kind === "file") return this.#file(number, entry, old);
    if (entry.kind === "directory") return this.#directory(number, entry, old);
    const writes = this.#layout.isChangingLink(number);
    const { uid, gid } = this.#owner;
    return { number, entry, old, writes, mode: old.mode, uid, gid, retimes: false };
  }

  /** The group that something new would get by itself. */
  groupFor(number: number): number {
    return this.#inheritedGroup(number) ?? (this.#questions.facts.host.gids[0] as number);
  }

  #inheritedGroup(number: number): number | undefined {
    const { path, fact } = this.#layout.folderOf(number);
    return this.#groups.has(path) ? this.#groups.get(path) : fact.mode & SETGID ? fact.gid : undefined;
  }

  #file(number: number, entry: Entry, old: Fact): Decision | undefined {
    const rules = this.#rules;
    const owner = this.#owner;
    const exists = old.kind === "file";
    const same =
      exists &&
      old.size === entry.size &&
      (entry.size === 0 || (rules.quick && looksSame(entry, old)) || this.#questions.about("same", number));
    if (same === undefined) return undefined;
    let uid = owner.uid < 0 && exists ? old.uid : owner.uid;
    let gid = owner.gid < 0 && exists ? old.gid : owner.gid;
    const model = rules.preserve ? entry : exists ? old : undefined;
    let mode = rules.mode ?? model?.mode ?? modeForNew("file", entry.mode);
    const asked = mode;
    if (mode & (SETUID | SETGID) && model && rules.mode === undefined) {
      // These bits lend the rights of an owner and a group, so they hold only for the ones that they were set for.
      if (uid < 0) uid = this.#questions.facts.host.uid;
      if (gid < 0) gid = this.groupFor(number);
      mode &= ~((uid === model.uid ? 0 : SETUID) | (gid === model.gid ? 0 : SETGID));
    }
    const reowns = exists && (uid !== old.uid || gid !== old.gid);
    const retimes = copiesTime("file", rules) && (!same || timeDiffers(entry, old, rules));
    // A new mode or owner would reach the file's other names too.
    const isLinked =
      same &&
      (reowns || mode !== old.mode) &&
      this.#questions.about("probes", number)?.includes("l") === true;
    // It is then replaced, and for that --quick's guess is not enough.
    const isSame = isLinked && entry.size > 0 ? this.#questions.about("same", number) : same;
    if (isSame === undefined) return undefined;
    return {
      number,
      entry,
      old,
      writes: !same || isLinked,
      isSame,
      mode,
      uid,
      gid,
      reowns,
      retimes,
      isHeldBack: mode !== asked,
    };
  }

  #directory(number: number, entry: Entry, old: Fact): Decision {
    const writes = old.kind === "missing";
    const wanted = this.#rules.preserve && !entry.isContainer;
    const isHeldBack = wanted && !writes && this.#isShared(number, old);
    const preserves = wanted && !isHeldBack;
    const inherited = this.#inheritedGroup(number) === undefined ? 0 : SETGID;
    const mode = preserves ? entry.mode : writes ? modeForNew("directory", entry.mode) | inherited : old.mode;
    const { uid, gid } = writes ? this.#owner : { uid: -1, gid: -1 };
    const retimes = preserves && (writes || timeDiffers(entry, old, this.#rules));
    const ownGroup = writes ? (gid < 0 ? this.groupFor(number) : gid) : old.gid;
    this.#groups.set(this.#layout.pathOf(number), mode & SETGID ? ownGroup : undefined);
    return { number, entry, old, writes, mode, uid, gid, retimes, keepsTime: preserves, isHeldBack };
  }

  /** Logins and the whole system depend on the modes of sticky, top-level and home directories. */
  #isShared(number: number, { mode, uid }: Fact): boolean {
    const [path, written] = [this.#layout.pathOf(number), normalize(this.#layout.nameOf(number))];
    const { look, facts } = this.#questions;
    if (mode & STICKY || path === facts.host.home) return true;
    if (
      [path, written].some(
        (one) => /^\/(home)?$/.test(dirname(one)) || /^\/proc\/\d+\/root(\/[^/]+)?$/.test(one),
      )
    )
      return true;
    const home = this.#questions.user(String(uid))?.home;
    return (
      home?.startsWith("/") === true && follow({ path: "/", fact: look("/") }, home, look).end.path === path
    );
  }
}

/** The ids of --owner on this host. As for chown, a number need not have a name. */
export function findOwner(owner: Owner | undefined, questions: Questions): Ids {
  const { user, group } = owner ?? {};
  const isNumber = (name: string): boolean => /^\d+$/.test(name);
  const account = user === undefined || (isNumber(user) && group !== "") ? undefined : questions.user(user);
  if (account === null) throw invalid(`there is no user ${quoted(user as string)}`);
  const groupId = !group ? undefined : isNumber(group) ? Number(group) : questions.group(group);
  if (groupId === null) throw invalid(`there is no group ${quoted(group as string)}`);
  const uid = user !== undefined && isNumber(user) ? Number(user) : (account?.uid ?? -1);
  const gid = (group === "" ? account?.gid : groupId) ?? -1;
  const { host } = questions.facts;
  if (host.uid !== 0 && ((uid >= 0 && uid !== host.uid) || (gid >= 0 && !host.gids.includes(gid))))
    throw invalid("only root can give files to that owner; use --sudo");
  return { uid, gid };
}
