// Where the prompt's lines come from: a person, with editing and history, or a pipe.
import { createInterface } from "node:readline";
import { decodeBytes } from "../../base/bytes.js";
import { invalid } from "../../base/errors.js";
import { HISTORY_LINES, History } from "./history.js";

/** The pieces of one paste come closer together than this. */
const QUIET_MS = 100;

/** Of a line that is typed while a command runs, Linux keeps this much. */
const TERMINAL_LINE_BYTES = 4095;

/** Gives the ways to go on with a line, and the end of the line that they replace. */
export type Completer = (line: string) => Promise<[string[], string]>;

export interface Lines {
  /** Those that have been read, and not yet taken. */
  readonly ahead: readonly string[];
  /** Reads at least one more line, unless the input ends or a person gives up with Ctrl-C. */
  read(prompt: string): Promise<"read" | "ended" | "cancelled">;
  take(count: number): void;
}

export class PipedLines implements Lines {
  readonly ahead: string[] = [];
  readonly #chunks: AsyncIterator<Buffer> = process.stdin[Symbol.asyncIterator]();
  /** As Latin-1, since a chunk may end inside a character. */
  #unfinished = "";

  async read(): Promise<"read" | "ended"> {
    const before = this.ahead.length;
    while (this.ahead.length === before) {
      const { value: chunk, done } = await this.#chunks.next();
      if (done && !this.#unfinished) return "ended";
      const [first, ...more]: string[] = (done ? "\n" : chunk.toString("latin1")).split("\n");
      const lines = [this.#unfinished + first, ...more];
      this.#unfinished = lines.pop() ?? "";
      for (const line of lines) this.ahead.push(decodeBytes(Buffer.from(line.replace(/\r$/, ""), "latin1")));
    }
    return "read";
  }

  take(count: number): void {
    this.ahead.splice(0, count);
  }
}

/** The terminal is in its usual mode except while a line is being read, so Ctrl-C is a signal while a command runs. */
export class TypedLines implements Lines {
  readonly ahead: string[] = [];
  readonly #history = new History();
  readonly #complete: Completer;
  #unfinished = "";

  constructor(complete: Completer) {
    this.#complete = complete;
  }

  take(count: number): void {
    for (const line of this.ahead.splice(0, count)) this.#history.add(line);
  }

  /** Drops what was pasted or typed ahead, also what is still on its way. Returns how many lines that was. */
  async discard(): Promise<number> {
    let count = this.ahead.splice(0).length;
    this.#unfinished = "";
    const { stdin } = process;
    await new Promise<void>((resolve) => {
      const drop = (keys: Buffer): void => {
        count += keys.toString().split(/\r\n?|\n/).length - 1;
        quiet.refresh();
      };
      const quiet = setTimeout(() => {
        stdin.off("data", drop).pause().setRawMode(false);
        resolve();
      }, QUIET_MS);
      stdin.setRawMode(true).on("data", drop).resume();
    });
    return count;
  }

  read(prompt: string): Promise<"read" | "ended" | "cancelled"> {
    const output = process.stdout.isTTY ? process.stdout : process.stderr;
    const before = this.ahead.length;
    const editor = createInterface({
      input: process.stdin,
      output,
      prompt,
      history: [...this.#history.lines],
      historySize: HISTORY_LINES,
      completer: (line: string, done: (error: null, result: [string[], string]) => void) => {
        // In a line for the shell, a tab is text.
        if (this.ahead.length > 0 || !/^\s*:(\w*|(only|drop)\s.*)$/.test(line)) done(null, [["\t"], ""]);
        else void this.#complete(line).then((result) => done(null, result));
      },
    });
    let cancelled = false;
    editor.prompt();
    // As a key, a tab at the end would be completed.
    for (const text of this.#unfinished) editor.write(text, { name: "text" });
    editor.on("SIGINT", () => {
      editor.write(null, { ctrl: true, name: "e" });
      output.write("^C\n");
      cancelled = true;
      this.#unfinished = "";
      editor.close();
    });
    editor.on("SIGCONT", () => editor.resume());
    editor.on("line", (line) => {
      // The other lines of a paste arrive before this runs.
      if (this.ahead.push(line) > before + 1) return;
      queueMicrotask(() => {
        this.#unfinished = editor.line;
        editor.close();
      });
    });
    return new Promise((resolve, reject) =>
      editor.on("close", () => {
        if (this.ahead.slice(before).some((line) => Buffer.byteLength(line) === TERMINAL_LINE_BYTES))
          return reject(
            invalid("the terminal may have cut a line short, as it was typed ahead; it was not run"),
          );
        if (cancelled) return resolve("cancelled");
        if (this.ahead.length > before) return resolve("read");
        output.write("\n");
        resolve("ended");
      }),
    );
  }
}
