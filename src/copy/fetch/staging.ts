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

const ZEROS = Buffer.alloc(64 * 1024);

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
    // A host that cannot find a file's holes sends them as zeros.
    const step = this.#file.allocated === undefined ? bytes.length : ZEROS.length;
    for (let at = 0; at < bytes.length; at += step) {
      const part = bytes.subarray(at, at + step);
      if (this.#file.allocated !== undefined && ZEROS.compare(part, 0, part.length, 0, part.length) === 0)
        continue;
      this.#room -= part.length;
      if (this.#room < 0) throw noRoom();
      writeFully(this.#fd as number, part, offset + at);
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
