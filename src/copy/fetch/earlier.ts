// What an earlier fetch has left in a host's folder. Nothing in it is read through a link.
import { closeSync, constants, lstatSync, openSync, readFileSync, readlinkSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { decodeBytes } from "../../base/bytes.js";
import { invalid } from "../../base/errors.js";
import { type Fact, kindOfMode, MISSING } from "../agent/protocol.js";
import { raw, sumOfFile, versionOf } from "../local-file.js";
import { shownPath } from "../paths.js";

const WRITEBACK_MS = 60_000;

export class EarlierCopy {
  readonly path: string;
  readonly exists: boolean;
  /** The names of files that may not be on the disk yet. */
  readonly recent: string[] = [];
  /** The directories that really are directories, and not links. */
  readonly #real = new Set<string>();

  constructor(path: string) {
    const stats = lstatSync(raw(path), { throwIfNoEntry: false });
    if (stats && !stats.isDirectory())
      throw invalid(`${shownPath(path)} is in the way: it is not a directory`);
    this.path = path;
    this.exists = stats !== undefined;
    if (stats) this.#real.add(".");
  }

  pathOf(name: string): string {
    return `${this.path}/${name}`;
  }

  /** A directory must be looked at before what is in it. */
  look(name: string): Fact {
    const path = this.pathOf(name);
    const stats = this.#real.has(dirname(name)) && lstatSync(raw(path), { throwIfNoEntry: false });
    if (!stats) return MISSING;
    const kind = kindOfMode(stats.mode);
    if (kind === "directory") this.#real.add(name);
    if (kind === "file" && stats.ctimeMs > Date.now() - WRITEBACK_MS) this.recent.push(name);
    const text = kind === "link" ? decodeBytes(readlinkSync(raw(path), "buffer")) : "";
    const { mode, size, mtimeMs, blocks } = stats;
    return {
      ...MISSING,
      kind,
      mode: mode & 0o7777,
      size,
      seconds: mtimeMs / 1000,
      allocated: blocks * 512,
      text,
    };
  }

  /** Undefined if it cannot be read. */
  async sum(name: string): Promise<string | undefined> {
    try {
      const stats = lstatSync(raw(this.pathOf(name)), { bigint: true });
      return await sumOfFile({
        path: this.pathOf(name),
        size: Number(stats.size),
        version: versionOf(stats),
      });
    } catch {
      return undefined;
    }
  }

  contents(name: string): Buffer | undefined {
    try {
      return readFileSync(raw(this.pathOf(name)));
    } catch {
      return undefined;
    }
  }

  has(name: string, bytes: Buffer, offset: number): boolean {
    try {
      const fd = openSync(raw(this.pathOf(name)), constants.O_RDONLY | constants.O_NOFOLLOW);
      try {
        const own = Buffer.allocUnsafe(bytes.length);
        return readSync(fd, own, 0, own.length, offset) === own.length && own.equals(bytes);
      } finally {
        closeSync(fd);
      }
    } catch {
      return false;
    }
  }
}
