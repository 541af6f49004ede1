// Where each entry goes on a host, once the links that are already there have been followed.
import { basename, dirname } from "node:path/posix";
import { type CodedError, invalid } from "../../base/errors.js";
import { type Fact, MISSING } from "../agent/protocol.js";
import { joinPath, shownPath } from "../paths.js";
import { type Questions, UNASKED } from "./facts.js";
import type { Entry } from "./manifest.js";
import { follow, LOOP, type Place, placeIn, type Route } from "./route.js";

export class Layout {
  /** The first thing that stands in the way. It counts only once no question is open. */
  obstacle: CodedError | undefined;
  readonly #entries: readonly Entry[];
  readonly #questions: Questions;
  readonly #directories = new Map<Entry | undefined, Place>();
  /** DEST, and the entries that go to what is behind a link. */
  readonly #moved = new Map<number, Place>();
  /** For files among those. */
  readonly #movedFolders = new Map<number, Place>();
  #destination: string;
  #numbers: Map<string, number> | undefined;

  constructor(entries: readonly Entry[], questions: Questions) {
    this.#entries = entries;
    this.#questions = questions;
    const [top] = entries as [Entry];
    this.#destination = top.path;
    this.#placeDestination(top);
    if (questions.facts.entries.length < entries.length && entries.length > 1) {
      questions.entries = true;
      return;
    }
    const linked: number[] = [];
    for (let number = 0; number < entries.length; number++) {
      const entry = entries[number] as Entry;
      const fact = this.factOf(number);
      if (entry.kind === "directory") this.#placeDirectory(number, entry, fact);
      else if (entry.kind === "file" && fact.kind === "link") linked.push(number);
      else this.#checkReplaceable(number, fact);
    }
    // These come last, since they depend on where all the others go.
    for (const [number, end] of linked.map((one) => [one, this.#findFileBehind(one)] as const))
      if (end) this.#moveFile(number, end);
    if (this.#moved.size > 1) this.#checkApart();
  }

  factOf(number: number): Fact {
    return this.#moved.get(number)?.fact ?? this.#questions.facts.entries[number] ?? MISSING;
  }

  pathOf(number: number): string {
    return this.#moved.get(number)?.path ?? joinPath(this.folderOf(number).path, this.#entry(number).name);
  }

  folderOf(number: number): Place {
    return this.#movedFolders.get(number) ?? (this.#directories.get(this.#entry(number).parent) as Place);
  }

  /** As the user wrote it. */
  nameOf(number: number): string {
    return number === 0 ? this.#destination : this.#entry(number).path;
  }

  /** The same, unless it is the file behind a link that changes. */
  trueNameOf(number: number): string {
    return this.#movedFolders.has(number) ? this.pathOf(number) : this.nameOf(number);
  }

  /** The entry that goes to this place. */
  numberAt(path: string): number | undefined {
    this.#numbers ??= new Map(this.#entries.map((_, number) => [this.pathOf(number), number]));
    return this.#numbers.get(path);
  }

  /** The entries that go to a link on the route, or to its end. */
  numbersOn({ links, end }: Route): number[] {
    return [...links.map(({ link }) => link), end].flatMap(({ path }) => this.numberAt(path) ?? []);
  }

  isChangingLink(number: number): boolean {
    const [entry, fact] = [this.#entry(number), this.factOf(number)];
    return entry.kind === "link" && (fact.kind !== "link" || fact.text !== entry.target);
  }

  refuse(number: number, why: string): void {
    this.#refuseAt(this.nameOf(number), why);
  }

  #entry(number: number): Entry {
    return this.#entries[number] as Entry;
  }

  #refuseAt(path: string, why: string): void {
    this.obstacle ??= invalid(`${shownPath(path)}: ${why}`);
  }

  #placeDestination(top: Entry): void {
    const { look, facts } = this.#questions;
    const [above, name] = [dirname(top.path), basename(top.path)];
    const start = above.startsWith("/") ? "/" : facts.host.home;
    const route = follow({ path: start, fact: look(start) }, above, look);
    let folder = this.#trusted(above, route);
    if (folder.fact.kind !== "directory")
      this.#refuseAt(above, folder.fact.text || "there is no such directory");
    let own = placeIn(folder, name, look);
    const inside = top.kind === "file" ? follow(folder, name, look) : undefined;
    if (inside?.end.fact.kind === "directory") {
      folder = this.#trusted(top.path, inside);
      own = placeIn(folder, top.name, look);
      this.#destination = joinPath(top.path, top.name);
    }
    this.#directories.set(undefined, folder);
    this.#moved.set(0, own);
  }

  #placeDirectory(number: number, entry: Entry, fact: Fact): void {
    let place: Place = { path: this.pathOf(number), fact };
    if (fact.kind === "link" && !entry.isNamed)
      this.refuse(number, "it is a link there, and a directory here");
    else if (fact.kind === "link") {
      place = this.#trusted(this.nameOf(number), this.#routeFrom(number));
      this.#moved.set(number, place);
    }
    if (place.fact.kind !== "directory" && place.fact.kind !== "missing")
      this.refuse(number, place.fact.kind === "error" ? place.fact.text : "it is not a directory there");
    this.#directories.set(entry, place);
  }

  #checkReplaceable(number: number, { kind, text }: Fact): void {
    if (kind === "error") this.refuse(number, text);
    else if (kind === "directory" || kind === "other")
      this.refuse(number, "it is a directory or a device there");
  }

  #routeFrom(number: number): Route {
    const [path, fact] = [this.pathOf(number), this.factOf(number)];
    return follow(this.folderOf(number), basename(path), (one) =>
      one === path ? fact : this.#questions.look(one),
    );
  }

  /** Undefined where the link itself has to give way, because the copy changes where it leads. */
  #findFileBehind(number: number): Place | undefined {
    const route = this.#routeFrom(number);
    const passed = this.numbersOn(route);
    const isLoop = route.end.fact === LOOP;
    if (passed.some((other) => this.isChangingLink(other) || (isLoop && this.#entry(other).kind === "link")))
      return undefined;
    const end = this.#trusted(this.nameOf(number), route);
    this.#checkReplaceable(number, end.fact);
    return end;
  }

  #moveFile(number: number, place: Place): void {
    const folder = dirname(place.path);
    this.#moved.set(number, place);
    this.#movedFolders.set(number, { path: folder, fact: this.#questions.look(folder) });
  }

  /** Whoever may make a link must not steer a copy with it to what is not theirs. */
  #trusted(path: string, { links, end }: Route): Place {
    for (const { link, end: behind } of links) {
      if (behind.fact.kind === "missing") this.#refuseAt(path, "it is a link to nothing");
      else if (behind.fact.kind === "error") this.#refuseAt(path, behind.fact.text);
      else if (
        behind.fact !== UNASKED &&
        ![0, this.#questions.facts.host.uid, behind.fact.uid].includes(link.fact.uid)
      )
        this.#refuseAt(path, "the way to it is through another user's link, to what is not theirs");
    }
    return end;
  }

  /** Two entries that a link makes into one would undo each other at every run. */
  #checkApart(): void {
    const numbers = new Map<string, number>();
    for (const number of this.#entries.keys()) {
      const other = numbers.get(this.pathOf(number));
      numbers.set(this.pathOf(number), number);
      if (other === undefined) continue;
      const [link, twin] = this.#moved.has(number) ? [number, other] : [other, number];
      this.refuse(
        link,
        `there it is a link to the same as ${shownPath(this.nameOf(twin))}, which this copy also writes`,
      );
    }
    this.#numbers = numbers;
  }
}
