// Finds what there is to fetch from one host. Its directories are walked from here, a level at a time, and it only ever
// gives single names.
import { CodedError, invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import type { Agent } from "../agent/agent.js";
import { asText, asWord, badAnswer, type Fact, MISSING, parseFact } from "../agent/protocol.js";
import { joinPath, shownPath } from "../paths.js";
import type { Skips } from "../skip.js";
import type { CopyStats } from "../transfer.js";
import type { Pattern } from "./pattern.js";

const MANY_ENTRIES = 1000;
const MAX_ENTRIES = 1_000_000;
const MAX_NAME_BYTES = 256 * 1024 * 1024;
const MAX_DEPTH = 100;
const MAX_PATH = 3000;

/** A directory on the host, and its name in the host's folder here. Each is ready to have a name added. */
interface Folder {
  readonly path: string;
  readonly name: string;
}

/** Something on the host. Many hosts may have many each, so its paths are made only when they are needed. */
export class Item {
  readonly folder: Folder;
  readonly base: string;
  fact: Fact;
  /**
   * - `named`: the user asked for this very name, so it must not be passed over if it vanishes.
   * - `parent`: a directory that is here only to keep apart what a wildcard matched in it.
   */
  role: "named" | "parent" | undefined;

  constructor(folder: Folder, base: string, fact: Fact, role?: "parent") {
    this.folder = folder;
    this.base = base;
    this.fact = fact;
    this.role = role;
  }

  get path(): string {
    return this.folder.path + this.base;
  }

  /** In the host's folder here. */
  get name(): string {
    return this.folder.name + this.base;
  }
}

type Listed = Pick<Item, "path" | "name"> & Partial<Pick<Item, "role">>;

export class Walk {
  readonly #agent: Agent;
  readonly #stats: CopyStats;
  readonly #skips: Skips;
  readonly #warn: (message: string) => void;
  #entries = 0;
  #nameBytes = 0;

  constructor(agent: Agent, stats: CopyStats, skips: Skips, warn: (message: string) => void) {
    this.#agent = agent;
    this.#stats = stats;
    this.#skips = skips;
    this.#warn = warn;
  }

  /** Files, links and directories, each after the directory that it is in. */
  async find(patterns: readonly Pattern[]): Promise<Item[]> {
    let level: Item[] = [];
    for (const pattern of patterns) level = level.concat(await this.#expand(pattern));
    this.#stats.subject = undefined;
    let items = parentsOf(level);
    for (let depth = 0; level.length > 0; depth++) {
      if (depth > MAX_DEPTH) throw badAnswer(`directories more than ${MAX_DEPTH} deep`);
      items = items.concat(level);
      const folders = level.filter(({ fact }) => fact.kind === "directory");
      level = (await this.#list(folders, "keep")).filter((item) => this.#isWanted(item));
    }
    return items;
  }

  async #expand({ text, base, name, parts }: Pattern): Promise<Item[]> {
    if (name) {
      const listed = await this.#list([{ path: base, name: "" }], "follow", name);
      const item = listed.find((one) => one.name === name);
      this.#stats.subject = shownPath(joinPath(base, name));
      if (!item) throw new CodedError("ENOENT", "No such file or directory");
      if (item.fact.kind === "other" || item.fact.kind === "link")
        throw invalid("it is not a file or a directory");
      item.role = "named";
      return this.#isWanted(item) ? [item] : [];
    }
    let [found, anySkipped] = [[] as Item[], false];
    for (const [at, { matches, only, mustBeDirectory }] of parts.entries()) {
      const listed = await this.#list(at === 0 ? [{ path: base, name: "" }] : found, "follow", only);
      const kinds = mustBeDirectory ? ["directory", "error"] : ["directory", "error", "file", "other"];
      const matching = listed.filter(({ base: own, fact }) => kinds.includes(fact.kind) && matches.test(own));
      found = matching.filter((item) => this.#isWanted(item));
      anySkipped ||= found.length < matching.filter(({ fact }) => fact.kind !== "other").length;
    }
    this.#stats.subject = shownPath(text);
    if (found.length === 0 && !anySkipped) throw new CodedError("ENOENT", "nothing matches");
    return found;
  }

  /** Only what has vanished may be passed over in silence. */
  #isWanted({ path, name, fact, role }: Item): boolean {
    if (this.#skips(name, fact.kind === "directory" || fact.kind === "error")) return false;
    if (fact.kind === "other") this.#warn(`${shownPath(path)} is a device, socket or pipe, and is left out`);
    if (fact.kind !== "error") return fact.kind !== "other";
    this.#stats.subject = shownPath(path);
    throw new CodedError("EIO", role === "named" ? fact.text : `${fact.text}; --skip can leave it out`);
  }

  async #list(folders: readonly Listed[], links: "keep" | "follow", only?: string): Promise<Item[]> {
    if (folders.length === 0) return [];
    const agent = this.#agent;
    const items: Item[] = [];
    const orders = folders.map(
      ({ path }) => `list ${links} ${asWord(path)}${only ? ` ${asWord(only)}` : ""}\n`,
    );
    await agent.ask(orders, async () => {
      for (const folder of folders) {
        this.#stats.subject = shownPath(folder.path);
        const names = new Set<string>();
        const inside = { path: joinPath(folder.path, ""), name: folder.name && `${folder.name}/` };
        let answer = await agent.answer();
        if (answer === "" && folder.role === "named")
          throw new CodedError("ENOENT", "No such file or directory");
        for (; answer !== "listed" && answer !== ""; answer = agent.poll() ?? (await agent.answer())) {
          const item = this.#parse(inside, answer, names);
          if (this.#entries === MANY_ENTRIES) await agent.takeTurn();
          if (item.fact.kind !== "missing") items.push(item);
        }
      }
    });
    return items;
  }

  #parse(folder: Folder, answer: string, names: Set<string>): Item {
    const slash = answer.indexOf("/");
    if (slash < 0) throw badAnswer();
    const name = asText(answer.slice(0, slash));
    if (/^\.{0,2}$/.test(name) || slash > 255) throw badAnswer(`the name ${quoted(name)}, which is refused`);
    if (names.has(name)) throw badAnswer(`the name ${quoted(name)} twice`);
    names.add(name);
    const fact = parseFact(answer.slice(slash + 1));
    if (fact.kind === "link" && (fact.text === "" || fact.text.length > 4000))
      throw badAnswer(`a bad link, ${quoted(name)}`);
    this.#nameBytes += folder.path.length + answer.length;
    if (++this.#entries > MAX_ENTRIES || this.#nameBytes > MAX_NAME_BYTES)
      throw badAnswer("more names than the limit of 1,000,000, or of 256 MiB");
    if (folder.name.length + name.length > MAX_PATH) throw badAnswer("a path that is too long");
    return new Item(folder, name, fact);
  }
}

const PARENT: Fact = { ...MISSING, kind: "directory", mode: 0o755 };

/** A wildcard in a directory's name keeps that directory, so that what it matches stays apart. */
function parentsOf(tops: readonly Item[]): Item[] {
  const isTop = new Map<string, boolean>();
  for (const { name } of tops) {
    const pieces = name.split("/");
    for (let length = 1; length <= pieces.length; length++) {
      const part = pieces.slice(0, length).join("/");
      if (isTop.get(part) || (isTop.has(part) && part === name))
        throw invalid(`two of the sources would both be ${shownPath(part)}`);
      isTop.set(part, part === name);
    }
  }
  return [...isTop].flatMap(([name, top]) =>
    top ? [] : new Item({ path: "", name: "" }, name, PARENT, "parent"),
  );
}
