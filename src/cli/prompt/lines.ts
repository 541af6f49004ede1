// Where the prompt's lines come from: a person, with editing and history, or a pipe.
import { appendFileSync, mkdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import { createInterface } from "node:readline";

const HISTORY_LINES = 1000;

export interface Lines {
  /** Undefined at the end, and null for a line that was given up with Ctrl-C. */
  next(prompt: string): Promise<string | null | undefined>;
}

export function linesOfPipe(): Lines {
  const lines = createInterface({ input: process.stdin, crlfDelay: Infinity })[Symbol.asyncIterator]();
  return { next: async () => (await lines.next()).value };
}

/** The terminal is in its usual mode except while a line is being read, so Ctrl-C is a signal while a command runs. */
export class TypedLines implements Lines {
  readonly #path: string;
  /** The newest first. */
  readonly #history: string[];
  /** The rest of what was pasted. */
  readonly #ahead: (string | null)[] = [];
  #unfinished = "";

  constructor() {
    const { XDG_STATE_HOME = "" } = process.env;
    this.#path = join(
      isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), ".local/state"),
      "flux-exec/history",
    );
    this.#history = this.#readHistory();
  }

  /** After Ctrl-C or an error, what was typed ahead must not run. Returns how many lines that was. */
  discard(): number {
    this.#unfinished = "";
    return this.#ahead.splice(0).length;
  }

  async next(prompt: string): Promise<string | null | undefined> {
    if (this.#ahead.length === 0) await this.#read(prompt);
    const line = this.#ahead.shift();
    // As in bash, a leading space keeps a line out of the history.
    if (line && /^\S/.test(line) && line !== this.#history[0]) this.#remember(line);
    return line;
  }

  #read(prompt: string): Promise<void> {
    const output = process.stdout.isTTY ? process.stdout : process.stderr;
    const editor = createInterface({
      input: process.stdin,
      output,
      prompt,
      history: [...this.#history],
      historySize: HISTORY_LINES,
    });
    editor.prompt();
    editor.write(this.#unfinished);
    editor.on("SIGINT", () => {
      editor.write(null, { ctrl: true, name: "e" });
      output.write("^C\n");
      this.#ahead.push(null);
      this.#unfinished = "";
      editor.close();
    });
    editor.on("SIGCONT", () => editor.resume());
    editor.on("line", (line) => {
      // The other lines of a paste arrive before this runs.
      if (this.#ahead.push(line) > 1) return;
      queueMicrotask(() => {
        this.#unfinished = editor.line;
        editor.close();
      });
    });
    return new Promise((resolve) =>
      editor.on("close", () => {
        if (this.#ahead.length === 0) output.write("\n");
        resolve();
      }),
    );
  }

  #readHistory(): string[] {
    try {
      return readFileSync(this.#path, "utf8").split("\n").filter(Boolean).slice(-HISTORY_LINES).reverse();
    } catch {
      return [];
    }
  }

  #remember(line: string): void {
    this.#history.unshift(line);
    try {
      mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
      appendFileSync(this.#path, `${line}\n`, { mode: 0o600 });
    } catch {
      // A home that is read-only only costs the history.
    }
  }
}
