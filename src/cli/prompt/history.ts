import { appendFileSync, mkdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";

export const HISTORY_LINES = 1000;

/** The lines that a person has typed at the prompt, in this run and earlier ones. */
export class History {
  /** The newest first. */
  readonly lines: string[];
  readonly #path: string;

  constructor() {
    const { XDG_STATE_HOME = "" } = process.env;
    this.#path = join(
      isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), ".local/state"),
      "flux-exec/history",
    );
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
