// All that is to be sent, listed before any host is touched. So every host gets the same bytes, or an error.
import { type BigIntStats, lstatSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { basename } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { cached } from "../../base/async.js";
import { decodeBytes } from "../../base/bytes.js";
import { invalid } from "../../base/errors.js";
import { quoted } from "../../base/text.js";
import { secondsOf } from "../agent/protocol.js";
import { raw, reading } from "../local-file.js";
import type { Rules } from "../options.js";
import { hostPath, joinPath, shownPath } from "../paths.js";
import { type Source, Sources } from "./source.js";

/** A file, directory or link of the source. */
export interface Entry {
  readonly kind: "directory" | "link" | "file";
  /** On the host, as the user wrote it. */
  readonly path: string;
  /** In its parent. For a single file, its name if DEST turns out to be a directory. */
  readonly name: string;
  /** Only DEST itself has none. */
  readonly parent: Entry | undefined;
  /** The user named it, so on the host it may be a link to a directory. */
  readonly isNamed: boolean;
  /** It is the DEST that the sources go into, and has no mode or time to give. */
  readonly isContainer: boolean;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  readonly seconds: number;
  readonly nanoseconds: string;
  /** Of a link. */
  readonly target: string;
  /** Of a file. */
  readonly source: Source | undefined;
}

/** The entries of each source. Joined, they start with DEST, and have every directory before what is in it. */
export type Manifest = readonly (readonly Entry[])[];

interface ScanOptions {
  readonly signal: AbortSignal | undefined;
  /** Fires when the copy is over. */
  readonly over: AbortSignal;
  readonly followsLinks?: boolean | undefined;
  warn(message: string): void;
}

/** Lists sources for one destination. A source that several hosts have in common is listed once. */
export class Scanner {
  readonly #destination: string;
  readonly #rules: Rules;
  readonly #options: ScanOptions;
  readonly #sources: Sources;
  readonly #trees = new Map<string, Promise<Entry[]>>();
  readonly #container: [Entry] | undefined;

  constructor(destination: string, rules: Rules, options: ScanOptions) {
    this.#destination = destination;
    this.#rules = rules;
    this.#options = options;
    this.#sources = new Sources(options.over);
    const path = hostPath(destination);
    if (destination.endsWith("/") || /(^|\/)\.\.?$|^~$/.test(destination))
      this.#container = [containerAt(path)];
  }

  async scan(sources: readonly string[]): Promise<Manifest> {
    if (sources.length > 1 && !this.#container)
      throw invalid(`several sources need a directory to go into; write ${quoted(`${this.#destination}/`)}`);
    const trees: Entry[][] = [];
    for (const source of sources) trees.push(await cached(this.#trees, source, () => this.#scanOne(source)));
    const taken = new Set<string>();
    for (const tree of trees.length > 1 ? trees : []) {
      for (const { name, path } of tree.filter(({ parent }) => parent?.isContainer)) {
        if (taken.has(name)) throw invalid(`two sources would both be ${shownPath(path)}`);
        taken.add(name);
      }
    }
    return this.#container ? [this.#container, ...trees] : trees;
  }

  async #scanOne(source: string): Promise<Entry[]> {
    const stats = reading(source, () => statSync(raw(source), { bigint: true }));
    if (!stats.isFile() && !stats.isDirectory())
      throw invalid(`${shownPath(source)} is not a file or a directory`);
    const [entries, container] = [[] as Entry[], this.#container?.[0]];
    // As for cp, `dir/.` is what is in it.
    const name = /(^|\/)\.\.?\/*$|^\/+$/.test(source) ? "" : basename(source);
    const becomesDestination = !container && stats.isDirectory();
    if (container && name === "") await this.#visitChildren(entries, source, container, "");
    else if (becomesDestination || !this.#rules.skips(name, stats.isDirectory())) {
      const top = this.#entry(source, stats, container, name, true);
      entries.push(top);
      if (stats.isDirectory())
        await this.#visitChildren(
          entries,
          source,
          top,
          container ? `${name}/` : "",
          container ? undefined : name,
        );
    }
    return entries;
  }

  /** `within` is the directory's path from the top of the copy. */
  async #visitChildren(
    entries: Entry[],
    folder: string,
    parent: Entry,
    within: string,
    topName?: string,
  ): Promise<void> {
    for (const name of reading(folder, () => namesIn(folder)).sort()) {
      if (entries.length % 1024 === 0) await nextTurn();
      this.#options.signal?.throwIfAborted();
      const source = joinPath(folder, name);
      const skips = this.#rules.skips;
      // What is skipped whatever its kind is not even looked at, since it may be a dead mount.
      if (skips(within + name, false, topName)) continue;
      const stats = reading(source, () =>
        (this.#options.followsLinks ? statSync : lstatSync)(raw(source), { bigint: true }),
      );
      const isDirectory = stats.isDirectory();
      if (isDirectory && skips(within + name, true, topName)) continue;
      if (!isDirectory && !stats.isFile() && !stats.isSymbolicLink()) {
        this.#options.warn(`${shownPath(source)} is a device, socket or pipe, and is left out`);
        continue;
      }
      const entry = this.#entry(source, stats, parent, name, false);
      entries.push(entry);
      if (isDirectory) await this.#visitChildren(entries, source, entry, `${within + name}/`, topName);
    }
  }

  #entry(path: string, stats: BigIntStats, parent: Entry | undefined, name: string, isNamed: boolean): Entry {
    const kind = stats.isFile() ? "file" : stats.isDirectory() ? "directory" : "link";
    const source = kind === "file" ? this.#sources.add(path, stats, this.#rules.quick) : undefined;
    const nanoseconds = String(stats.mtimeNs > 0n ? stats.mtimeNs : 0n).padStart(10, "0");
    return {
      kind,
      path: parent ? joinPath(parent.path, name) : hostPath(this.#destination),
      name,
      parent,
      isNamed,
      isContainer: false,
      mode: Number(stats.mode) & 0o7777,
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      size: source?.size ?? 0,
      seconds: secondsOf(nanoseconds),
      nanoseconds,
      target: kind === "link" ? decodeBytes(reading(path, () => readlinkSync(raw(path), "buffer"))) : "",
      source,
    };
  }
}

function containerAt(path: string): Entry {
  return {
    kind: "directory",
    path,
    name: "",
    parent: undefined,
    isNamed: true,
    isContainer: true,
    mode: 0o755,
    uid: -1,
    gid: -1,
    size: 0,
    seconds: 0,
    nanoseconds: "-",
    target: "",
    source: undefined,
  };
}

/** Buffers are slow, and needed only for a name that is not UTF-8. */
function namesIn(folder: string): string[] {
  const names = readdirSync(raw(folder));
  return names.some((name) => name.includes("\ufffd"))
    ? readdirSync(raw(folder), "buffer").map(decodeBytes)
    : names;
}
