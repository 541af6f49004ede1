// The contents of the files that are sent. Each is read and summed once for all hosts, and only if some host needs that.
import { accessSync, type BigIntStats, constants, readFileSync } from "node:fs";
import { cached } from "../../base/async.js";
import { PIECE_BYTES } from "../agent/agent.js";
import { Check } from "../agent/check.js";
import type { CheckKind } from "../agent/protocol.js";
import { isUnsized, type LocalFile, raw, reading, readPiece, sumOfFile, versionOf } from "../local-file.js";

/** Small files stay in memory, which saves reading each again for every host. */
const SMALL_BYTES = 64 * 1024;
const KEPT_BYTES = 24 * 1024 * 1024;

/** Hosts mostly keep pace, so with this many most pieces of a large file are read once for all of them. */
const RECENT_PIECES = 48;

/** All the files of one copy, which share one budget of memory. */
export class Sources {
  readonly recent = new Map<string, Buffer>();
  readonly #large = new Map<string, Source>();
  /** Fires when the copy is over, and ends any summing. */
  readonly over: AbortSignal;
  #keptBytes = 0;

  constructor(over: AbortSignal) {
    this.over = over;
  }

  /** Throws if the file cannot be read. Unless `lazily`, a small one is read now, so it may go on changing. */
  add(path: string, stats: BigIntStats, lazily: boolean): Source {
    const size = Number(stats.size);
    const version = versionOf(stats);
    if (isUnsized(size, Number(stats.blocks))) {
      const contents = reading(path, () => readFileSync(raw(path)));
      return new Source(this, { path, size: contents.length, version }, false, contents);
    }
    const file = { path, size, version };
    const contents = !lazily && this.mayKeep(size) ? readPiece(file, 0, Buffer.allocUnsafe(size)) : undefined;
    if (!contents && !(Number(stats.mode) & 0o004))
      reading(path, () => accessSync(raw(path), constants.R_OK));
    const make = (): Source => new Source(this, file, stats.blocks * 512n < stats.size, contents);
    // Several names may lead to one file, as when the hosts' own folders link to it.
    return size > SMALL_BYTES ? cached(this.#large, version, make) : make();
  }

  mayKeep(size: number): boolean {
    if (size > SMALL_BYTES || this.#keptBytes + size > KEPT_BYTES) return false;
    this.#keptBytes += size;
    return true;
  }
}

export class Source {
  readonly size: number;
  readonly isSparse: boolean;
  readonly #all: Sources;
  readonly #file: LocalFile;
  #contents: Buffer | undefined;
  #sum: Promise<string> | undefined;
  /** By kind: its text, or how far the foremost host has got with it. */
  #checks: Partial<Record<CheckKind, string | { check: Check; position: number }>> | undefined;

  constructor(all: Sources, file: LocalFile, isSparse: boolean, contents: Buffer | undefined) {
    this.size = file.size;
    this.isSparse = isSparse;
    this.#all = all;
    this.#file = file;
    this.#contents = contents;
  }

  /** For each host the pieces must be taken in order. */
  piece(position: number, kind: CheckKind): Buffer {
    const piece = this.#contents?.subarray(position, position + PIECE_BYTES) ?? this.#read(position);
    this.#checks ??= {};
    const state = this.#checks[kind] ?? { check: new Check(kind), position: 0 };
    if (typeof state !== "string" && state.position === position) {
      state.check.update(piece);
      state.position += piece.length;
      this.#checks[kind] = state.position < this.size ? state : state.check.text();
    }
    return piece;
  }

  /** Once its last piece has been taken. */
  check(kind: CheckKind): string {
    return this.size === 0 ? new Check(kind).text() : (this.#checks?.[kind] as string);
  }

  /** Its SHA-256. */
  sum(): Promise<string> {
    this.#sum ??= this.#contents
      ? Promise.resolve(new Check("sha").update(this.#contents).text())
      : sumOfFile(this.#file, this.#all.over);
    return this.#sum;
  }

  /** Its first bytes. */
  head(length: number): Buffer {
    return this.#contents?.subarray(0, length) ?? this.#readNow(0, Math.min(length, this.size));
  }

  #read(position: number): Buffer {
    const length = Math.min(PIECE_BYTES, this.size - position);
    if (this.#all.mayKeep(this.size)) {
      this.#contents = this.#readNow(0, length);
      return this.#contents;
    }
    const { recent } = this.#all;
    const piece = cached(recent, `${this.#file.version} ${position}`, () => this.#readNow(position, length));
    if (recent.size > RECENT_PIECES) recent.delete(recent.keys().next().value as string);
    return piece;
  }

  #readNow(position: number, length: number): Buffer {
    return readPiece(this.#file, position, Buffer.allocUnsafe(length));
  }
}
