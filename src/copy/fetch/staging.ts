// Where a fetch keeps the hosts' files until all of one host's have arrived. They wait under numbers, so a host's names
// make nothing until the end.
import {
  closeSync,
  fchmodSync,
  ftruncateSync,
  futimesSync,
  mkdirSync,
  openSync,
  rmSync,
  statfsSync,
} from "node:fs";
import { resolve } from "node:path";
import { CodedError, explain } from "../../base/errors.js";
import { removeAtExit } from "../../base/janitor.js";
import { writeFully } from "../../base/spool.js";
import type { Fact } from "../agent/protocol.js";
import { raw } from "../local-file.js";
import { shownPath } from "../paths.js";

const BLOCK_BYTES = 4096;
const ZEROS = Buffer.alloc(BLOCK_BYTES);

/** Leaves out the blocks that hold only zeros, since a host that cannot find a file's holes sends those too. */
function* dataIn(bytes: Buffer, offset: number): Iterable<{ part: Buffer; at: number }> {
  let start = 0;
  for (let from = 0, to = 0; from < bytes.length; from = to) {
    to = Math.min(bytes.length, from + BLOCK_BYTES - ((offset + from) % BLOCK_BYTES));
    if (ZEROS.compare(bytes, from, to, 0, to - from) !== 0) continue;
    if (start < from) yield { part: bytes.subarray(start, from), at: offset + start };
    start = to;
  }
  if (start < bytes.length) yield { part: bytes.subarray(start), at: offset + start };
}

/** Counts the room that a file with holes takes once it is here. */
export class Footprint {
  #bytes = 0;
  /** A file system needs a block of its own for a list of more than a few. */
  #stretches = 0;
  #end = -1;

  add(bytes: Buffer, offset: number): void {
    for (const { part, at } of dataIn(bytes, offset)) {
      const [start, end] = [Math.floor(at / BLOCK_BYTES), Math.ceil((at + part.length) / BLOCK_BYTES)];
      if (start > this.#end) this.#stretches++;
      this.#bytes += (end - Math.max(start, this.#end)) * BLOCK_BYTES;
      this.#end = end;
    }
  }

  /** Node cannot find a file's holes. But one that has these data, and takes no more room, has no others. */
  explains(earlier: Fact, exactly: boolean): boolean {
    const lists = exactly || this.#stretches <= 4 ? 0 : Math.ceil(this.#stretches / 100);
    return (earlier.allocated ?? 0) <= this.#bytes + lists * BLOCK_BYTES;
  }
}

/** The folder in DIR that holds all hosts' unfinished files. It goes when we do, however that happens. */
export class StagingArea {
  readonly path: string;
  readonly #callOff: () => void;

  constructor(folder: string, name: string) {
    this.path = `${resolve(folder)}/${name}`;
    try {
      mkdirSync(raw(folder), { recursive: true });
      mkdirSync(raw(this.path), 0o700);
    } catch (error) {
      throw explain(`cannot write in ${shownPath(folder)}`, error);
    }
    this.#callOff = removeAtExit(this.path);
  }

  close(): void {
    rmSync(raw(this.path), { recursive: true, force: true });
    this.#callOff();
  }
}

/** One file as it arrives. */
export class StagedFile {
  readonly #file: Fact;
  #fd: number | undefined;
  #room = Infinity;

  constructor(path: string, file: Fact, folder: string) {
    if (file.size > 1024 * 1024) {
      const { bavail, bsize } = statfsSync(raw(folder));
      this.#room = bavail * bsize;
    }
    if ((file.allocated ?? file.size) > this.#room) throw noRoom();
    this.#file = file;
    this.#fd = openSync(raw(path), "wx", 0o600);
  }

  write(bytes: Buffer, offset: number): void {
    for (const { part, at } of this.#file.allocated === undefined
      ? [{ part: bytes, at: offset }]
      : dataIn(bytes, offset)) {
      this.#room -= part.length;
      if (this.#room < 0) throw noRoom();
      writeFully(this.#fd as number, part, at);
    }
  }

  finish(mode: number, seconds: number | undefined): void {
    const fd = this.#fd as number;
    if (this.#file.allocated !== undefined) ftruncateSync(fd, this.#file.size);
    fchmodSync(fd, mode);
    if (seconds !== undefined) futimesSync(fd, seconds, seconds);
    this.close();
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = undefined;
    if (fd !== undefined) closeSync(fd);
  }
}

function noRoom(): CodedError {
  return new CodedError("ENOSPC", "there is no room for it here");
}
