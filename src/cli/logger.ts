import { now } from "../base/clock.js";
import type { Screen } from "../output/screen.js";

/** A program's own messages on stderr. */
export class Logger {
  readonly program: string;
  readonly screen: Screen;
  quiet = false;
  verbose = false;
  /** Takes the lines instead of the screen. */
  relay: ((line: string) => void) | undefined;

  constructor(program: string, screen: Screen) {
    this.program = program;
    this.screen = screen;
  }

  get showsProgress(): boolean {
    return !this.quiet && this.screen.statusWidth !== undefined;
  }

  error(message: string): void {
    this.#say(`${this.program}: ${message}`);
  }

  warn(message: string): void {
    if (!this.quiet) this.alert(message);
  }

  /** A warning that `-q` does not silence. */
  alert(message: string): void {
    this.#say(`${this.program}: ${this.screen.paint.stderr("yellow", "Warning:")} ${message}`);
  }

  note(message: string): void {
    if (this.verbose) this.#say(this.screen.paint.stderr("dim", `${now().toFixed(1)}ms: ${message}`));
  }

  /** For a program whose whole work is to print something. Returns its exit status. */
  async printLines(lines: readonly string[]): Promise<number> {
    if (lines.length > 0) await this.screen.print("stdout", lines.join("\n"));
    return 0;
  }

  #say(line: string): void {
    if (this.relay) this.relay(line);
    else void this.screen.print("stderr", line);
  }
}
