import { atMost } from "../base/async.js";
import { shellQuote } from "../base/text.js";
import { killOperand, SIGNAL } from "../process/signals.js";
import { ControlShell } from "./control.js";
import type { OpenShell, Shell } from "./shell.js";

/** How long to try for a new connection over which to end a command whose own went dark. */
const CLEAN_UP_MS = 8000;

/** A started command's processes on their host, as a control shell reaches them. */
export class ProcessGroup {
  readonly #open: OpenShell;
  readonly #shell: Shell;
  /** The operand for `kill`: negative where the command has a process group of its own. */
  readonly #target: number;
  readonly #imp: string | undefined;
  #control: ControlShell;

  constructor(open: OpenShell, shell: Shell, target: number, imp: string | undefined) {
    this.#open = open;
    this.#shell = shell;
    this.#target = target;
    this.#imp = imp;
    this.#control = new ControlShell(open, shell);
  }

  /** Resolves to whether any process was there. */
  signal(signal: number): Promise<boolean> {
    if (this.#imp === undefined) return this.#control.run(`hit ${killOperand(signal)} ${this.#target}`);
    // An IMP without `kill` forwards signals itself, and takes USR1 for KILL (RFC 15).
    const pid = Math.abs(this.#target);
    const forwarded = killOperand(signal === SIGNAL.KILL ? SIGNAL.USR1 : signal);
    return this.#control.run(`${shellQuote(this.#imp)} kill ${signal} ${pid} || kill -${forwarded} ${pid}`);
  }

  /**
   * For when the command has ended, but not its whole group. The watcher holds stderr open, so the control
   * shell takes its place: it kills the group if we vanish, and lets it be once the output has ended.
   */
  async guard(watcher: number, leader: number, abandoned: AbortSignal): Promise<void> {
    const dismiss = leader > 0 ? `kill -USR1 ${leader}` : ":";
    await this.#control.run(`${this.#variables()}; trap 'end; ${dismiss}' EXIT; kill -USR1 ${watcher}`);
    const cause = await Promise.race([this.#shell.stdoutEnded, this.#shell.closed]);
    if (!cause && !abandoned.aborted) await this.#control.run(`trap - EXIT; ${dismiss}`);
  }

  /** The host has not noticed that the link is dark, so its watcher will not act. Resolves to whether we got through. */
  async killOverNewLink(): Promise<boolean> {
    this.#control.close();
    this.#control = new ControlShell(this.#open, this.#shell);
    return (await atMost(CLEAN_UP_MS, this.#control.run(`${this.#variables()}; end`))) !== undefined;
  }

  close(): void {
    this.#control.close();
  }

  #variables(): string {
    return `g=${this.#target} i=${shellQuote(this.#imp ?? "")}`;
  }
}
