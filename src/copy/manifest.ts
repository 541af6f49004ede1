// All that is to be sent, read once before any host is touched. So every host gets the same bytes, or an error.
import { type BigIntStats, lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { decodeBytes } from "../base/bytes.js";
import { explain, invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import { raw, readPiece, sumOfBytes, sumOfFile, versionOf } from "./local-file.js";
import { asWord, hostPath, joinPath, shownPath } from "./orders.js";

/** Small files stay in memory, which saves reading each again for every host. */
const SMALL_BYTES = 64 * 1024;
const KEPT_BYTES = 24 * 1024 * 1024;

const ORDERS_AT_ONCE = 2000;

export interface Entry {
  readonly kind: "parent" | "directory" | "link" | "file";
  /** An order's words after its first, and the end of its line. */
  readonly words: string;
  /** On the host. */
  readonly path: string;
  /** What a single file is called if `path` is a directory. */
  readonly name?: string | undefined;
  /** For a directory that must get its mode or time once it is full, if it is new or in any case. */
  readonly closes?: "new" | "always" | undefined;
  readonly size: number;
  /** Of a file: its contents, or where to read them. */
  readonly contents?: Buffer | { readonly path: string; readonly version: string };
}

export interface Manifest {
  readonly entries: readonly Entry[];
  readonly bytes: number;
  /** The orders that list the entries, the same for every host. */
  readonly listing: readonly Buffer[];
}

export interface ScanOptions {
  readonly preserve: boolean;
  readonly signal: AbortSignal | undefined;
  warn(message: string): void;
  onBytes(count: number): void;
}

/** One scanner has one budget of memory, for however many manifests. */
export class Scanner {
  readonly #options: ScanOptions;
  #kept = 0;
  #entries: Entry[] = [];

  constructor(options: ScanOptions) {
    this.#options = options;
  }

  async scan(sources: readonly string[], destination: string): Promise<Manifest> {
    const into = destination.endsWith("/") || /(^|\/)\.\.?$|^~$/.test(destination);
    const target = hostPath(destination);
    if (sources.length > 1 && !into)
      throw invalid(`several sources need a directory to go into; write ${quoted(`${destination}/`)}`);
    const found = sources.map((source) => ({
      source,
      stats: reading(source, () => statSync(raw(source), { bigint: true })),
    }));
    const names = sources.map((source) => (/(^|\/)\.\.?\/*$|^\/+$/.test(source) ? "" : basename(source)));
    const taken = new Set<string>();
    for (const name of sources.flatMap((source, at) => names[at] || (into ? childrenOf(source) : []))) {
      if (taken.has(name)) throw invalid(`two sources would both be ${shownPath(joinPath(target, name))}`);
      taken.add(name);
    }

    const entries: Entry[] = [];
    this.#entries = entries;
    this.#add({ kind: "parent", path: dirname(target), size: 0 }, "0 0.0 -");
    if (into) this.#add({ kind: "directory", path: target, size: 0 }, "755 0.0 named");
    for (const [at, { source, stats }] of found.entries()) {
      const name = names[at] as string;
      if (!stats.isFile() && !stats.isDirectory())
        throw invalid(`${shownPath(source)} is not a file or a directory`);
      // As for cp, `dir/.` is what is in it.
      if (into && name === "") await this.#visitChildren(source, target);
      else
        await this.#visit(source, into ? joinPath(target, name) : target, stats, {
          name: into ? undefined : name,
        });
    }
    const listing: Buffer[] = [];
    for (let at = 0; at < entries.length; at += ORDERS_AT_ONCE)
      listing.push(
        Buffer.from(
          entries
            .slice(at, at + ORDERS_AT_ONCE)
            .map(({ kind, words }) => `${kind} ${words}`)
            .join(""),
          "latin1",
        ),
      );
    return { entries, listing, bytes: entries.reduce((sum, { size }) => sum + size, 0) };
  }

  /** `named` is for a source itself. A file goes into `path` under that name, if `path` turns out to be a directory. */
  async #visit(source: string, path: string, stats: BigIntStats, named?: Pick<Entry, "name">): Promise<void> {
    const { preserve, signal, warn } = this.#options;
    if (this.#entries.length % 1024 === 0) await nextTurn();
    signal?.throwIfAborted();
    // As for cp, a program becomes setuid only if that is asked for. It would be setuid to whoever copies it.
    const mode = Number(stats.mode) & (preserve ? 0o7777 : stats.isDirectory() ? 0o1777 : 0o777);
    const time = String(stats.mtimeNs > 0n ? stats.mtimeNs : 0n).padStart(10, "0");
    const details = `${mode.toString(8)} ${preserve ? `${time.slice(0, -9)}.${time.slice(-9)}` : "0.0"}`;
    if (stats.isDirectory()) {
      const closes = preserve ? "always" : (mode & 0o700) === 0o700 ? undefined : "new";
      this.#add({ kind: "directory", path, size: 0, closes }, `${details} ${named ? "named" : "-"}`);
      await this.#visitChildren(source, path);
    } else if (stats.isSymbolicLink()) {
      const target = decodeBytes(reading(source, () => readlinkSync(raw(source), "buffer")));
      this.#add({ kind: "link", path, size: 0 }, `${details} ${asWord(target)}`);
    } else if (stats.isFile()) {
      const { sum, size, contents } = await this.#read(source, stats).catch((error) => {
        throw signal?.aborted ? error : explain(`cannot read ${shownPath(source)}`, error);
      });
      this.#add({ kind: "file", path, size, contents, name: named?.name }, `${details} ${sum}`);
    } else warn(`${shownPath(source)} is a device, socket or pipe, and is left out`);
  }

  async #visitChildren(source: string, path: string): Promise<void> {
    for (const name of childrenOf(source)) {
      const child = joinPath(source, name);
      await this.#visit(
        child,
        joinPath(path, name),
        reading(child, () => lstatSync(raw(child), { bigint: true })),
      );
    }
  }

  async #read(
    path: string,
    stats: BigIntStats,
  ): Promise<Required<Pick<Entry, "size" | "contents">> & { sum: string }> {
    const [size, version] = [Number(stats.size), versionOf(stats)];
    // What /proc and /sys give as a size says nothing.
    const unsized = stats.blocks === 0n && size <= SMALL_BYTES;
    if (unsized || (size <= SMALL_BYTES && this.#kept + size <= KEPT_BYTES)) {
      const contents = unsized
        ? readFileSync(raw(path))
        : readPiece(path, version, 0, Buffer.allocUnsafe(size));
      this.#kept += size;
      return { sum: sumOfBytes(contents), size: contents.length, contents };
    }
    const sum = await sumOfFile(path, stats, size > SMALL_BYTES, (count) => {
      this.#options.signal?.throwIfAborted();
      this.#options.onBytes(count);
    });
    return { sum, size, contents: { path, version } };
  }

  #add(entry: Omit<Entry, "words">, details: string): void {
    const words = [
      this.#entries.length,
      entry.size,
      details,
      asWord(entry.path),
      ...(entry.name ? [asWord(entry.name)] : []),
    ];
    this.#entries.push({ ...entry, words: `${words.join(" ")}\n` });
  }
}

function childrenOf(source: string): string[] {
  return reading(source, () => readdirSync(raw(source), "buffer"))
    .map(decodeBytes)
    .sort();
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw explain(`cannot read ${shownPath(path)}`, error);
  }
}
