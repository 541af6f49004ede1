import { createHash } from "node:crypto";
import { decodeBytes } from "../base/bytes.js";
import { CodedError, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { type Agent, AgentGone, badAnswer } from "./agent.js";
import { crc32, sumOfFile } from "./local-file.js";
import { asWord, joinPath, shownPath } from "./orders.js";
import type { Pattern } from "./pattern.js";
import type { Attributes, HostFolder } from "./staging.js";
import type { Direction, Score } from "./transfer.js";

const MAX_ENTRIES = 1_000_000;
const MAX_NAME_BYTES = 256 * 1024 * 1024;
const MAX_DEPTH = 100;
const MAX_PATH = 3000;

/** Something on the host, and its name in the host's folder here. */
interface Wanted {
  readonly path: string;
  readonly name: string;
}

interface Listed {
  readonly kind: string;
  readonly name: string;
  readonly size: number;
  readonly target: string;
}

export interface FetchOptions {
  readonly dryRun: boolean;
  warn(message: string): void;
  onBytes(count: number): void;
}

/** Walks one host's directories from here, a level at a time. The host only ever gives single names, and answers in order. */
export class Fetching implements Direction {
  readonly #patterns: readonly Pattern[];
  readonly #folder: HostFolder;
  readonly #score: Score;
  readonly #options: FetchOptions;
  #entries = 0;
  #nameBytes = 0;

  constructor(patterns: readonly Pattern[], folder: HostFolder, score: Score, options: FetchOptions) {
    this.#patterns = patterns;
    this.#folder = folder;
    this.#score = score;
    this.#options = options;
  }

  async talk(agent: Agent): Promise<void> {
    let level: Wanted[] = [];
    for (const pattern of this.#patterns) level = level.concat(await this.#expand(agent, pattern));
    this.#prepareParents(level);
    for (let depth = 0; level.length > 0; depth++) {
      if (depth > MAX_DEPTH) throw badAnswer(`directories more than ${MAX_DEPTH} deep`);
      level = await this.#getAll(agent, level);
    }
  }

  commit(): void {
    this.#folder.commit();
  }

  tidy(): void {
    this.#folder.discard();
  }

  async #expand(agent: Agent, { text, base, name, parts }: Pattern): Promise<Wanted[]> {
    let found: Wanted[] = [{ path: name ? joinPath(base, name) : base, name }];
    for (const { matches, only, mustBeDirectory } of parts) {
      const next: Wanted[] = [];
      for (const parent of found) {
        this.#score.subject = shownPath(parent.path);
        await agent.send(`list ${asWord(parent.path)}${only ? ` ${asWord(only)}` : ""}\nflush\n`);
        await agent.flush();
        for (const entry of await this.#readListing(agent))
          if (
            matches.test(entry.name) &&
            (mustBeDirectory ? entry.kind === "directory" : entry.kind !== "other")
          )
            next.push(childOf(parent, entry.name));
        await this.#expect(agent, "flushed");
      }
      found = next;
    }
    this.#score.subject = shownPath(text);
    if (found.length === 0) throw new CodedError("ENOENT", "nothing matches");
    return found;
  }

  /** A wildcard in a directory's name keeps that directory, so that what it matches stays apart. */
  #prepareParents(tops: readonly Wanted[]): void {
    const seen = new Map<string, "top" | "parent">();
    for (const { name } of tops) {
      const pieces = name.split("/");
      for (let length = 1; length <= pieces.length; length++) {
        const [part, role] = [
          pieces.slice(0, length).join("/"),
          length === pieces.length ? "top" : "parent",
        ] as const;
        const known = seen.get(part);
        this.#score.subject = undefined;
        if (known && (known === "top" || role === "top"))
          throw invalid(`two of the sources would both be ${shownPath(part)}`);
        if (!known && role === "parent") this.#note(this.#folder.addDirectory(part, undefined));
        seen.set(part, role);
      }
    }
  }

  /** Returns what is in the directories among these. */
  async #getAll(agent: Agent, level: readonly Wanted[]): Promise<Wanted[]> {
    const sums: string[] = [];
    const next: Wanted[] = [];
    const ask = async (): Promise<void> => {
      for (const { path, name } of level) {
        const earlier = this.#folder.earlier(name);
        const sum = earlier?.isFile()
          ? await sumOfFile(this.#folder.pathOf(name), earlier, false).catch(() => "-")
          : "-";
        sums.push(sum);
        await agent.send(`get ${sum === "-" ? -1 : earlier?.size} ${sum} ${asWord(path)}\n`);
      }
      await agent.send("flush\n");
      await agent.flush();
    };
    const listen = async (): Promise<void> => {
      for (const [at, wanted] of level.entries()) {
        this.#score.subject = shownPath(wanted.path);
        const header = await agent.answer();
        const sum = sums[at];
        if (sum === undefined) throw badAnswer("more than was asked for");
        await this.#take(agent, wanted, header, sum, next);
      }
      await this.#expect(agent, "flushed");
    };
    await Promise.all([
      ask().catch((error) => (error instanceof AgentGone ? undefined : Promise.reject(error))),
      listen(),
    ]);
    return next;
  }

  async #take(
    agent: Agent,
    wanted: Wanted,
    header: string,
    earlierSum: string,
    next: Wanted[],
  ): Promise<void> {
    const [, kind, mode, size, seconds, byCrc] =
      /^(same|file|directory) ([0-7]{1,5}) (\d{1,15}) (-?\d{1,11}\.\d{1,9})( crc)?$/.exec(header) ?? [];
    if (!kind || (kind === "same" && earlierSum === "-")) throw badAnswer("an answer that makes no sense");
    const attributes = {
      mode: Number.parseInt(mode as string, 8) & 0o777,
      seconds: Math.max(0, Number(seconds)),
    };
    if (kind === "same") this.#note(this.#folder.keepFile(wanted.name, attributes));
    else if (kind === "file")
      await this.#takeFile(
        agent,
        wanted.name,
        { size: Number(size), byCrc: Boolean(byCrc), ...attributes },
        earlierSum,
      );
    else {
      this.#note(this.#folder.addDirectory(wanted.name, attributes));
      for (const entry of await this.#readListing(agent))
        this.#takeEntry(childOf(wanted, entry.name), entry, next);
    }
  }

  #takeEntry(child: Wanted, { kind, size, target }: Listed, next: Wanted[]): void {
    if (kind === "other")
      this.#options.warn(`${shownPath(child.path)} is a device, socket or pipe, and is left out`);
    else if (kind === "link") this.#note(this.#folder.addLink(child.name, target));
    else {
      if (kind === "file") this.#score.expectedBytes += size;
      next.push(child);
    }
  }

  async #takeFile(
    agent: Agent,
    name: string,
    { size, byCrc, ...attributes }: Attributes & { size: number; byCrc: boolean },
    earlierSum: string,
  ): Promise<void> {
    const write = this.#folder.addFile(name, size, attributes);
    if (this.#options.dryRun) return this.#note(true);
    const [score, hash] = [this.#score, createHash("sha256")];
    let crc = 0;
    score.expectedBytes = Math.max(score.expectedBytes, score.bytes + size);
    await agent.receive(size, (bytes) => {
      write(bytes);
      if (byCrc) crc = crc32?.(bytes, crc) ?? -1;
      else hash.update(bytes);
      score.bytes += bytes.length;
      this.#options.onBytes(bytes.length);
    });
    const [theirs, ours] = [await agent.answer(), byCrc ? String(crc) : hash.digest("hex")];
    if (theirs !== "-" && theirs !== ours)
      throw new CodedError("EIO", "it changed while it was being read, or was damaged on the way");
    // A host with no tool for sums sends even what we have.
    if (ours === earlierSum) this.#folder.dropLastFile();
    this.#note(ours !== earlierSum || this.#folder.keepFile(name, attributes));
  }

  async #readListing(agent: Agent): Promise<Listed[]> {
    const entries = new Map<string, Listed>();
    for (let answer = await agent.answer(); answer !== "listed"; answer = await agent.answer()) {
      const [, kind, size, bytes = ""] = /^(directory|file|link|other) (\d{1,18}) (.*)$/s.exec(answer) ?? [];
      const [name, target] = [bytes, kind === "link" ? await agent.answer() : ""].map((text) =>
        decodeBytes(Buffer.from(text, "latin1")),
      ) as [string, string];
      if (!kind) throw badAnswer("an answer that makes no sense");
      if (/^\.{0,2}$|\//.test(name) || bytes.length > 255)
        throw badAnswer(`the name ${quoted(name)}, which is refused`);
      if (entries.has(name)) throw badAnswer(`the name ${quoted(name)} twice`);
      if (kind === "link" && (target === "" || target.length > 4000))
        throw badAnswer(`a bad link, ${quoted(name)}`);
      this.#nameBytes += (this.#score.subject?.length ?? 0) + name.length + target.length;
      if (++this.#entries > MAX_ENTRIES || this.#nameBytes > MAX_NAME_BYTES)
        throw badAnswer("more names than the limit of 1,000,000, or of 256 MiB");
      entries.set(name, { kind, name, size: Number(size), target });
    }
    return [...entries.values()];
  }

  async #expect(agent: Agent, word: string): Promise<void> {
    if ((await agent.answer()) !== word) throw badAnswer("more than was asked for");
  }

  #note(changed: boolean): void {
    this.#score.changes += Number(changed);
  }
}

function childOf(parent: Wanted, name: string): Wanted {
  if (parent.name.length + name.length > MAX_PATH) throw badAnswer("a path that is too long");
  return { path: joinPath(parent.path, name), name: parent.name ? `${parent.name}/${name}` : name };
}
