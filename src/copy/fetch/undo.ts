import {
  chmodSync,
  linkSync,
  lstatSync,
  renameSync,
  rmdirSync,
  rmSync,
  type Stats,
  utimesSync,
} from "node:fs";
import { raw } from "../local-file.js";

/** Remembers how a folder was, one path at a time, so that a set of changes can be taken back. */
export class Undo {
  readonly #prefix: string;
  readonly #steps: (() => void)[] = [];
  readonly #spares: (string | Buffer)[] = [];

  /** What is replaced is kept under names that start with `prefix`, on the same file system. */
  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  /** Before something else is put at `path`, where `earlier` is now. That is never a directory. */
  beforeReplacing(path: string, earlier: Stats | undefined): void {
    const place = raw(path);
    let spare: string | Buffer | undefined;
    if (earlier) {
      spare = raw(`${this.#prefix}${this.#spares.length}`);
      try {
        // With a second name for it, a reader never finds the file missing. Some file systems have none.
        (earlier.isFile() ? linkSync : renameSync)(place, spare);
      } catch {
        renameSync(place, spare);
      }
      this.#spares.push(spare);
    }
    this.#steps.push(() => {
      const now = lstatSync(place, { throwIfNoEntry: false });
      if (now?.isDirectory()) rmdirSync(place);
      if (spare === undefined) rmSync(place, { force: true });
      else if (now?.ino === earlier?.ino && !now?.isDirectory()) rmSync(spare);
      else renameSync(spare, place);
    });
  }

  /** Before its mode or time is changed. */
  beforeAdjusting(path: string, { mode, atimeMs, mtimeMs }: Stats): void {
    this.#steps.push(() => {
      chmodSync(raw(path), mode & 0o7777);
      utimesSync(raw(path), atimeMs / 1000, mtimeMs / 1000);
    });
  }

  /** Returns whether everything went back. A file that did not is moved to `keptAs` and a number. */
  takeBack(keptAs: string): boolean {
    let whole = true;
    for (const step of this.#steps.splice(0).reverse()) {
      try {
        step();
      } catch {
        whole = false;
      }
    }
    for (const [number, spare] of this.#spares.entries())
      if (lstatSync(spare, { throwIfNoEntry: false })) renameSync(spare, raw(`${keptAs}${number}`));
    return whole;
  }

  forget(): void {
    for (const spare of this.#spares.splice(0)) rmSync(spare, { force: true });
  }
}
