import {
  chmodSync,
  linkSync,
  lstatSync,
  renameSync,
  rmdirSync,
  rmSync,
  type Stats,
  unlinkSync,
  utimesSync,
} from "node:fs";
import { raw } from "./local-file.js";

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
    const clear = (): void => {
      const now = lstatSync(place, { throwIfNoEntry: false });
      if (now) (now.isDirectory() ? rmdirSync : unlinkSync)(place);
    };
    if (earlier) {
      const spare = raw(`${this.#prefix}${this.#spares.length}`);
      try {
        // With a second name for it, a reader never finds the file missing. Some file systems have none.
        (earlier.isFile() ? linkSync : renameSync)(place, spare);
      } catch {
        renameSync(place, spare);
      }
      this.#spares.push(spare);
      this.#steps.push(() => renameSync(spare, place));
    }
    this.#steps.push(clear);
  }

  /** Before its mode or time is changed. */
  beforeAdjusting(path: string, { mode, atimeMs, mtimeMs }: Stats): void {
    this.#steps.push(() => {
      chmodSync(raw(path), mode & 0o7777);
      utimesSync(raw(path), atimeMs / 1000, mtimeMs / 1000);
    });
  }

  /** Returns whether everything went back. */
  takeBack(): boolean {
    let whole = true;
    for (const step of this.#steps.splice(0).reverse()) {
      try {
        step();
      } catch {
        whole = false;
      }
    }
    return whole;
  }

  forget(): void {
    for (const spare of this.#spares.splice(0)) rmSync(spare, { force: true });
  }
}
