import { closeSync, constants, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { explain } from "../base/errors.js";
import { writeFully } from "../base/spool.js";
import { fileNames } from "../hosts/file-names.js";
import type { Inventory } from "../hosts/inventory.js";
import type { StreamName } from "../process/seam.js";
import type { Presenter } from "./presenter.js";

const { O_WRONLY, O_CREAT, O_TRUNC, O_APPEND, O_NOFOLLOW } = constants;
const ENDINGS = { stdout: ".out", stderr: ".err" };

/** HOST.out and HOST.err for each rank. All are made before anything runs. */
export class FileOutput implements Presenter {
  readonly #stems = new Map<number, string>();

  constructor(folder: string, inventory: Inventory, ranks: readonly number[]) {
    try {
      mkdirSync(folder, { recursive: true });
    } catch (error) {
      throw explain(`--outdir: cannot make ${folder}`, error);
    }
    const names = fileNames(inventory);
    for (const rank of ranks) {
      this.#stems.set(rank, join(folder, names[rank] as string));
      for (const stream of ["stdout", "stderr"] as const)
        this.#write(rank, stream, Buffer.alloc(0), O_CREAT | O_TRUNC);
    }
  }

  onOutput(rank: number, stream: StreamName, chunk: Buffer): undefined {
    this.#write(rank, stream, chunk, O_APPEND);
  }

  // Opened for each write, so that files do not count against `ulimit -n`. A link someone planted is not followed.
  #write(rank: number, stream: StreamName, bytes: Buffer, flags: number): void {
    const path = this.#stems.get(rank) + ENDINGS[stream];
    try {
      const fd = openSync(path, O_WRONLY | O_NOFOLLOW | flags);
      try {
        writeFully(fd, bytes);
      } finally {
        closeSync(fd);
      }
    } catch (error) {
      throw explain(`--outdir: cannot write ${path}`, error);
    }
  }
}
