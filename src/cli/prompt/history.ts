import { appendFileSync, mkdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { statePath } from "../../base/folders.js";

export const HISTORY_LINES = 1000;

/** The lines that a person has typed at the prompt, in this run and earlier ones. */
export class History {
  /** The newest first. */
  readonly lines: string[];
  readonly #path = statePath("history");

  constructor() {
    try {
      this.lines = readFileSync(this.#path, "utf8")
        .split("\n")
        .filter(Boolean)
        .slice(-HISTORY_LINES)
        .reverse();
    } catch {
      this.lines = [];
    }
  }

  /** As in bash, a leading space keeps a line out. */
  add(line: string): void {
    if (!/^\S/.test(line) || line === this.lines[0]) return;
    this.lines.unshift(line);
    try {
      mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
      appendFileSync(this.#path, `${line}\n`, { mode: 0o600 });
    } catch {
      // A home that is read-only only costs the history.
    }
  }
}
