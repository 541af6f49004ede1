import { atMost, deferred, ignore } from "../base/async.js";
import { CodedError, causeOf } from "../base/errors.js";
import { printable, shellQuote } from "../base/text.js";
import type { Command, Outcome, Process, ProcessListener, StreamName } from "../process/seam.js";
import { killOperand } from "../process/signals.js";
import { ControlShell } from "./control.js";
import { launchScript } from "./script.js";
import type { OpenShell, Shell } from "./shell.js";
import { readExit, readFailure } from "./status.js";

/** How long to try for a new connection over which to end a command whose own went dark. */
const CLEAN_UP_MS = 3000;

/** Thrown by an `OpenShell` that knows better than "unreachable" why there is no shell. */
export class ShellRefused extends Error {
  readonly outcome: Outcome;

  constructor(outcome: Outcome) {
    super("message" in outcome ? outcome.message : outcome.kind);
    this.outcome = outcome;
  }
}

/** A command under the shell wrapper. */
export class WrappedProcess implements Process {
  readonly outcome: Promise<Outcome>;
  readonly #command: Command;
  readonly #listener: ProcessListener;

  readonly #cancel = new AbortController();
  readonly #launched = deferred();
  readonly #sent = new Set<number>();
  /** stdout can overtake the message on stderr that says the command has started. */
  readonly #early: [StreamName, Buffer][] = [];
  #shell: Shell | undefined;
  #control: ControlShell | undefined;
  /** The operand for `kill`: the process group, as a negative number, where the command has its own. */
  #target: number | undefined;
  #reported: Outcome | undefined;
  #notes = "";
  #leftovers: Promise<void> | undefined;
  #ended = false;

  constructor(open: OpenShell, command: Command, listener: ProcessListener) {
    this.#command = command;
    this.#listener = listener;

    this.outcome = this.#run(open).finally(() => {
      this.#ended = true;
      this.#launched.resolve();
      this.#control?.close();
    });
  }

  async write(chunk: Buffer): Promise<void> {
    await this.#shell?.write(chunk);
  }

  endInput(): void {
    this.#shell?.endInput();
  }

  pause(): void {
    this.#shell?.pause();
  }

  resume(): void {
    this.#shell?.resume();
  }

  cancel(): void {
    if (!this.#shell) this.abandon();
  }

  async kill(signal: number): Promise<void> {
    this.cancel();
    await this.#launched.promise;
    // Once the group is empty its number may be someone else's.
    if (this.#ended || (this.#reported && !this.#leftovers)) return;
    this.#sent.add(signal);
    await this.#control?.run(`hit ${killOperand(signal)} ${this.#target}`).catch((error) => {
      if (!this.#ended && !this.#reported) throw error;
    });
  }

  abandon(): void {
    this.#cancel.abort(new CodedError("ECANCELED", "given up on before it ended"));
    this.#shell?.close();
  }

  async #run(open: OpenShell): Promise<Outcome> {
    const { signal } = this.#cancel;
    let shell: Shell;
    try {
      shell = await open(signal, false);
    } catch (error) {
      if (signal.aborted) return { kind: "cancelled" };
      return error instanceof ShellRefused ? error.outcome : { kind: "unreachable", message: causeOf(error) };
    }
    if (signal.aborted) {
      shell.close();
      return { kind: "cancelled" };
    }
    this.#shell = shell;
    this.#control = new ControlShell(open, shell);
    shell.listener = {
      onOutput: (stream, chunk) => this.#onOutput(stream, chunk),
      onMessage: (words) => this.#onMessage(words, shell),
    };
    shell.supervise();
    void shell.write(launchScript(shell.token, this.#command));

    const cause = await shell.closed;
    shell.listener = { onOutput: ignore, onMessage: ignore };
    // The status can overtake the last output, so it counts only if the session came to its own end.
    if (this.#reported && !cause && !signal.aborted) {
      await this.#leftovers;
      return this.#reported;
    }
    if (cause?.code === "ETIMEDOUT" && this.#target !== undefined && !this.#reported) {
      // An earlier control shell has gone with the link.
      this.#control.close();
      this.#control = new ControlShell(open, shell);
      await atMost(CLEAN_UP_MS, this.#control.run(`${this.#targetVariables()}; end`));
    }
    const why = (cause ?? signal.reason)?.message ?? `the session ended without an exit status${this.#notes}`;
    return { kind: "lost", message: `${why}; the command may have run` };
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    if (this.#target === undefined) this.#early.push([stream, chunk]);
    else this.#listener.onOutput(stream, chunk);
  }

  #onMessage([type, ...words]: string[], shell: Shell): void {
    if (type === "started") this.#onStart(Number(words[0]), words[1] === "1");
    else if (type === "note") this.#notes += `: ${printable(words.join(" "))}`;
    else if (type === "failed" || type === "exit") {
      const [status, noticed, watcher, leader, name = ""] = words;
      this.#reported ??=
        type === "failed"
          ? readFailure(status, this.#command)
          : readExit({ status: Number(status), noticed: noticed === "1", name }, this.#sent);
      shell.endInput();
      if (Number(watcher) > 0) this.#leftovers = this.#guardLeftovers(shell, Number(watcher), Number(leader));
    }
  }

  #onStart(target: number, cwdMissing: boolean): void {
    // `kill -1` would signal everything on the host.
    if (!(Math.abs(target) > 1)) {
      this.abandon();
      return;
    }
    this.#target = target;
    this.#launched.resolve();
    this.#listener.onStart({ pid: Math.abs(target), cwdMissing });
    for (const [stream, chunk] of this.#early.splice(0)) this.#listener.onOutput(stream, chunk);
  }

  /**
   * The command has ended, but not its whole group. The watcher holds stderr open, so the control shell takes
   * its place: it kills the group if we vanish, and lets it be once the output has ended.
   */
  async #guardLeftovers(shell: Shell, watcher: number, leader: number): Promise<void> {
    const dismiss = leader > 0 ? `kill -USR1 ${leader}` : ":";
    try {
      await this.#control?.run(
        `${this.#targetVariables()}; trap 'end; ${dismiss}' EXIT; kill -USR1 ${watcher}`,
      );
      await Promise.race([shell.stdoutEnded, shell.closed]);
      if (!this.#cancel.signal.aborted) await this.#control?.run(`trap - EXIT; ${dismiss}`);
    } catch (error) {
      const message = `cannot watch what the command left running, so it is killed: ${causeOf(error)}`;
      this.#reported = { kind: "lost", message };
      shell.close();
    }
  }

  #targetVariables(): string {
    return `g=${this.#target} i=${shellQuote(this.#command.imp ?? "")}`;
  }
}
