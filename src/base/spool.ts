import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { explain } from "./errors.js";

/** A temporary file with no name: nobody else can open it, and even SIGKILL leaves nothing behind. */
export class Spool {
  #fd: number | undefined;

  write(bytes: Buffer, offset: number): void {
    try {
      this.#fd ??= openNameless();
      writeFully(this.#fd, bytes, offset);
    } catch (error) {
      throw explain(`cannot write a temporary file in ${tmpdir()} (TMPDIR names the folder)`, error);
    }
  }

  read(offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    const count = readSync(this.#fd ?? -1, bytes, 0, length, offset);
    if (count !== length) throw explain("cannot read a temporary file", "it has been cut short");
    return bytes;
  }

  /** Gives the room back. A later write starts a new file. */
  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}

/** A nearly full disk takes part of a write without an error; the next write reports it. */
export function writeFully(fd: number, bytes: Buffer, offset?: number): void {
  for (let at = 0; at < bytes.length; )
    at += writeSync(fd, bytes, at, bytes.length - at, offset === undefined ? null : offset + at);
}

function openNameless(): number {
  const folder = mkdtempSync(join(tmpdir(), "flux-exec-"));
  try {
    return openSync(join(folder, "spool"), "wx+", 0o600);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
