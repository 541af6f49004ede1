// From a manifest and the facts about one host to all that will happen there. Nothing here touches anything.
import { type CodedError, invalid } from "../../base/errors.js";
import { type Difference, octal } from "../changes.js";
import type { Rules } from "../options.js";
import { shownPath } from "../paths.js";
import { Decider, type Decision, findOwner, isChange, STICKY } from "./decide.js";
import { type Facts, Questions } from "./facts.js";
import { Layout } from "./layout.js";
import { orderLinks } from "./links.js";
import type { Entry } from "./manifest.js";

const BLIND_TO_ACLS = "it has no tool to see ACLs, so a replaced file that has one loses it; install getfacl";

/**
 * Gives the plan, or else the questions that the host must answer first. Throws if the copy cannot be made there.
 * Decisions about files are cheap, so they are made again when they are needed, and take no memory meanwhile.
 */
export function planFor(entries: readonly Entry[], rules: Rules, facts: Facts): HostPlan | Questions {
  const questions = new Questions(facts);
  const owner = findOwner(rules.owner, questions);
  const layout = new Layout(entries, questions);
  questions.pathOf = (number) => layout.pathOf(number);
  if (questions.areOpen) return questions;
  if (layout.obstacle) throw layout.obstacle;

  // Deciding may raise more questions, and find more obstacles.
  const decider = new Decider(entries, rules, layout, questions, owner);
  const plan = new HostPlan(entries, rules, layout, decider, questions);
  if (questions.areOpen) return questions;
  if (layout.obstacle) throw layout.obstacle;
  return plan;
}

export class HostPlan {
  /** How many files, links and directories change. */
  changes = 0;
  bytes = 0;
  readonly warnings: string[] = [];
  /** Why it will fail, by the owners and modes. Some file systems have other rules, so only a preview goes by this. */
  likelyFailure: CodedError | undefined;
  readonly layout: Layout;
  readonly rules: Rules;
  /** By path. All of them, each before those in it. */
  readonly directories = new Map<string, Decision>();
  /** The numbers of those that change. */
  readonly files: number[] = [];
  /** The same, in the order in which they change. */
  readonly links: number[] = [];
  readonly #decider: Decider;
  readonly #questions: Questions;
  /** The directories in which something is made or replaced. */
  readonly #written = new Set<string>();

  constructor(
    entries: readonly Entry[],
    rules: Rules,
    layout: Layout,
    decider: Decider,
    questions: Questions,
  ) {
    this.layout = layout;
    this.rules = rules;
    this.#decider = decider;
    this.#questions = questions;
    // Directories come first, since a link may lead a file into one that is listed later.
    for (const wantsDirectory of [true, false]) {
      for (let number = 0; number < entries.length; number++) {
        if ((entries[number]?.kind === "directory") !== wantsDirectory) continue;
        const decision = decider.decide(number);
        if (decision) this.#add(decision);
      }
    }
    this.links = orderLinks(this.links, entries, layout, questions);
  }

  /** In the order of the source. */
  *differences(): Iterable<Difference & { readonly number: number }> {
    const directories = [...this.directories.values()].filter(isChange);
    const numbers = [...directories.map(({ number }) => number), ...this.files, ...this.links].sort(
      (a, b) => a - b,
    );
    const { user = "", group } = this.rules.owner ?? {};
    for (const decision of this.decisions(numbers)) {
      const { number, entry, old, mode, reowns, retimes } = decision;
      const writes = decision.writes && !decision.isSame;
      const isOwned = this.rules.owner && (reowns || (writes && old.kind !== entry.kind));
      const owner = isOwned ? user + (group === undefined ? "" : `:${group}`) : undefined;
      const [path, { kind, size, target }] = [this.layout.trueNameOf(number), entry];
      const backsUp = this.backsUp(decision);
      yield { number, path, old, kind, size, target, writes, mode, owner, retimes, backsUp };
    }
  }

  *decisions(numbers: readonly number[]): Iterable<Decision> {
    for (const number of numbers) yield this.#decider.decide(number) as Decision;
  }

  isWrittenIn({ number }: Decision): boolean {
    return this.#written.has(this.layout.pathOf(number));
  }

  /** A directory that the source has closed as well is opened for the copy. One that only the host has closed is not. */
  mayOpen({ entry, writes }: Decision): boolean {
    return !entry.isContainer && (writes || this.rules.preserve || (entry.mode & 0o300) !== 0o300);
  }

  backsUp({ old, writes, isSame }: Decision): boolean {
    return this.rules.backup && writes && !isSame && old.kind !== "missing";
  }

  #add(decision: Decision): void {
    const { number, entry, old, writes } = decision;
    if (entry.kind === "directory") this.directories.set(this.layout.pathOf(number), decision);
    if (decision.isHeldBack) this.#warnHeldBack(decision);
    if (!isChange(decision)) return;
    this.changes++;
    if (entry.kind === "link") this.links.push(number);
    if (entry.kind === "file") this.files.push(number);
    if (entry.kind === "file" && old.kind === "file") this.#checkFile(decision);
    if (this.backsUp(decision)) this.#checkBackup(number);
    if (writes) {
      this.bytes += entry.size;
      this.#written.add(this.layout.folderOf(number).path);
    }
    this.likelyFailure ??= this.#predictFailure(decision);
  }

  #warn(number: number, text: string): void {
    this.warnings.push(`${shownPath(this.layout.nameOf(number))} ${text}`);
  }

  #warnHeldBack({ number, entry, mode }: Decision): void {
    if (entry.kind === "file")
      this.#warn(
        number,
        `gets mode ${octal(mode)}, since setuid and setgid do not pass to another owner or group without --mode`,
      );
    else if (mode !== entry.mode)
      this.#warn(number, `keeps its mode ${octal(mode)}, since it is a sticky, home or top-level directory`);
  }

  #checkFile({ number, old, writes, isSame, reowns }: Decision): void {
    const probe = this.#questions.about("probes", number) ?? "";
    if (probe.includes("r")) this.layout.refuse(number, "Read-only file system");
    // What root may not write to is immutable, and cannot be adjusted either.
    if (probe.includes("d") && (!isSame || this.#questions.facts.host.uid === 0))
      this.layout.refuse(number, "Permission denied");
    if (probe.includes("c") && (writes || reowns))
      this.#warn(number, "loses its file capabilities; set them again with setcap");
    if (!writes || this.#questions.facts.host.acls) return;
    if (!this.warnings.includes(BLIND_TO_ACLS)) this.warnings.push(BLIND_TO_ACLS);
    // With an ACL, the group's bits are its mask. Where they exceed the others', losing it could let the group in.
    if (((old.mode >> 3) & ~old.mode & 7) !== 0 && this.rules.mode === undefined)
      this.layout.refuse(
        number,
        "it may have an ACL, which this host has no tool to see or keep; install getfacl, or give --mode",
      );
  }

  #checkBackup(number: number): void {
    const { kind, text } = this.#questions.about("backups", number) ?? {};
    if (this.layout.numberAt(`${this.layout.pathOf(number)}~`) !== undefined)
      this.layout.refuse(
        number,
        "its backup would have the name of another file of this copy; try --skip='*~'",
      );
    if (kind === "error" || kind === "directory" || kind === "other")
      this.layout.refuse(
        number,
        `its backup cannot be made: ${text || "a directory or a device has that name"}`,
      );
  }

  #predictFailure({ number, old, writes, uid, gid }: Decision): CodedError | undefined {
    const { host } = this.#questions.facts;
    const because = (why: string): CodedError => invalid(`${shownPath(this.layout.nameOf(number))}: ${why}`);
    if (!writes)
      return host.uid === 0 || host.uid === old.uid ? undefined : because("Operation not permitted");
    const { path, fact } = this.layout.folderOf(number);
    const folder = this.directories.get(path);
    const canOpen = folder && this.mayOpen(folder) && fact.uid === host.uid && (fact.mode & 0o300) !== 0o300;
    if (fact.kind === "directory" && !fact.writable && !canOpen)
      return because("its directory cannot be written to");
    if (host.uid !== 0 && fact.kind === "directory" && fact.uid !== host.uid) {
      const isGuarded = fact.mode & STICKY && old.kind !== "missing" && old.uid !== host.uid;
      if (isGuarded || folder?.keepsTime) return because("Operation not permitted");
    }
    const isOurGroup = gid < 0 || host.gids.includes(gid) || gid === this.#decider.groupFor(number);
    if (host.uid !== 0 && !((uid < 0 || uid === host.uid) && isOurGroup))
      return because("its owner cannot be kept or set; use --sudo");
    return undefined;
  }
}
