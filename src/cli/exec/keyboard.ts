import { spawnSync } from "node:child_process";
import { isatty } from "node:tty";
import type { Plan } from "../../exec/plan.js";
import type { WindowSize } from "../../process/seam.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { isForeground } from "../terminal.js";

/** As in ssh: at the start of a line these give up on the command, which may be taking Ctrl-C as a mere key. */
const [TILDE, DOT, ENTER] = [0x7e, 0x2e, 0x0d];

function windowSize(): WindowSize {
  return { rows: process.stdout.rows || 24, columns: process.stdout.columns || 80 };
}

/** Gives the terminals of --tty the size of ours, and has one that a person can type into take keys. */
export function fitToTerminal(plan: Plan, args: ExecArguments): Plan {
  if (!plan.command.tty || !isatty(1)) return plan;
  // With any of these, a person is not simply looking at one command's terminal.
  const { noinput, outlive, bg, labelIo, gather, diff, json, outdir } = args;
  const isPlain = !(noinput || outlive || bg || labelIo || gather || diff || json || outdir);
  const typed = plan.ranks.length === 1 && isPlain && isatty(0) && isForeground();
  return { ...plan, command: { ...plan.command, tty: { ...windowSize(), mode: typed ? "keys" : "lines" } } };
}

export interface KeyboardListener {
  onResize(size: WindowSize): void;
  onEscape(): void;
}

/** Hands our terminal over to one command's: every key goes there as it is typed, and every byte comes back as it is. */
export class Keyboard {
  readonly #listener: KeyboardListener;
  readonly #resize = (): void => this.#listener.onResize(windowSize());
  /** What the last key was: Enter or none, a tilde after that, or any other. */
  #after: "enter" | "tilde" | "other" = "enter";
  #taken = false;

  constructor(listener: KeyboardListener) {
    this.#listener = listener;
  }

  /** For when the command has started, and so no password is asked for any more. */
  take(): void {
    this.#taken = true;
    process.stdin.setRawMode(true);
    // Node's raw mode still turns a line feed into a new line, which full-screen programs do not expect.
    spawnSync("stty", ["-opost"], { stdio: [0, "ignore", "ignore"] });
    process.stdout.on("resize", this.#resize);
    this.#resize();
  }

  /** Puts all of the terminal's modes back. */
  giveBack(): void {
    if (!this.#taken) return;
    this.#taken = false;
    process.stdout.off("resize", this.#resize);
    // It fails if the terminal has hung up, and there is nothing to put back then.
    if (isatty(0)) process.stdin.setRawMode(false);
  }

  async *filter(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    for await (const chunk of chunks) yield Buffer.from([...chunk].flatMap((key) => this.#press(key)));
  }

  #press(key: number): number[] {
    const after = this.#after;
    this.#after = key === ENTER ? "enter" : key === TILDE && after === "enter" ? "tilde" : "other";
    if (after !== "tilde") return this.#after === "tilde" ? [] : [key];
    if (key !== DOT) return key === TILDE ? [TILDE] : [TILDE, key];
    this.#listener.onEscape();
    return [];
  }
}
