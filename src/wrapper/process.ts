import { atMost, deferred, ignore } from "../base/async.js";
import { CodedError, causeOf } from "../base/errors.js";
import { printable } from "../base/text.js";
import { lost } from "../process/outcome.js";
import type { Command, Delivery, Outcome, Process, ProcessListener, StreamName } from "../process/seam.js";
import { endsProcesses } from "../process/signals.js";
import { ProcessGroup } from "./group.js";
import { launchScript } from "./launch.js";
import type { OpenShell, Shell } from "./shell.js";
import { readExit, readFailure } from "./status.js";

/** How long a signal waits for a launch that is under way. */
const SIGNAL_WAIT_MS = 5000;

/** After a signal, how long output that something outside the group holds open may stay silent. */
const SILENCE_MS = 2000;

const STUCK = "the launch did not finish; is a file system in its directory or PATH hung?";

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
  readonly #open: OpenShell;
  readonly #command: Command;
  readonly #listener: ProcessListener;
  readonly #cancel = new AbortController();
  readonly #launched = deferred();
  readonly #sent = new Set<number>();
  /** stdout can overtake the message on stderr that says the command has started. */
  readonly #early: [StreamName, Buffer][] = [];
  #shell: Shell | undefined;
  #group: ProcessGroup | undefined;
  #reported: Outcome | undefined;
  #notes = "";
  #leftovers: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #paused = false;
  #ended = false;

  constructor(open: OpenShell, command: Command, listener: ProcessListener) {
    this.#open = open;
    this.#command = command;
    this.#listener = listener;
    this.outcome = this.#run().finally(() => {
      this.#ended = true;
      clearTimeout(this.#timer);
      this.#launched.resolve();
      this.#group?.close();
    });
  }

  async write(chunk: Buffer): Promise<void> {
    await this.#shell?.write(chunk);
  }

  endInput(): void {
    this.#shell?.endInput();
  }

  pause(): void {
    this.#paused = true;
    this.#shell?.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#timer?.refresh();
    this.#shell?.resume();
  }

  cancel(): void {
    if (!this.#shell) this.abandon();
  }

  async kill(signal: number): Promise<Delivery> {
    this.cancel();
    await atMost(SIGNAL_WAIT_MS, this.#launched.promise);
    if (!this.#group) this.#giveUp(STUCK);
    if (this.#ended || !this.#group) return "gone";
    // Once the group is empty its number may be someone else's.
    if (this.#reported && !this.#leftovers) {
      if (endsProcesses(signal)) this.#endWhenSilent(signal);
      return "gone";
    }
    this.#sent.add(signal);
    return this.#group.signal(signal).then(
      (found): Delivery => (found ? "delivered" : "gone"),
      (error) => (this.#ended || this.#reported ? "unknown" : Promise.reject(error)),
    );
  }

  abandon(): void {
    this.#giveUp("given up on before it ended");
  }

  #giveUp(why: string): void {
    if (this.#ended) return;
    this.#cancel.abort(new CodedError("ECANCELED", why));
    this.#shell?.close();
  }

  async #run(): Promise<Outcome> {
    const { signal } = this.#cancel;
    let shell: Shell;
    try {
      shell = await this.#open(signal, false);
    } catch (error) {
      if (signal.aborted) return { kind: "cancelled" };
      return error instanceof ShellRefused ? error.outcome : { kind: "unreachable", message: causeOf(error) };
    }
    if (signal.aborted) {
      shell.close();
      return { kind: "cancelled" };
    }
    this.#shell = shell;
    shell.listener = {
      onOutput: (stream, chunk) => this.#onOutput(stream, chunk),
      onMessage: (words) => this.#onMessage(words, shell),
    };
    shell.supervise();
    void shell.write(launchScript(shell.token, this.#command));
    const stuck =
      shell.launchLimitMs && setTimeout(() => this.#group || this.#giveUp(STUCK), shell.launchLimitMs);

    const cause = await shell.closed;
    clearTimeout(stuck);
    shell.listener = { onOutput: ignore, onMessage: ignore };
    // The status can overtake the last output, so it counts only if the session came to its own end.
    if (this.#reported && !cause && !signal.aborted) {
      await this.#leftovers;
      return this.#reported;
    }
    const mayRun = cause?.code === "ETIMEDOUT" && (!this.#reported || this.#leftovers !== undefined);
    const dark = mayRun && (await this.#group?.killOverNewLink());
    const why = (cause ?? signal.reason)?.message ?? `the session ended without an exit status${this.#notes}`;
    return { ...lost(why), ...(dark ? { dark } : {}) };
  }

  #onOutput(stream: StreamName, chunk: Buffer): void {
    this.#timer?.refresh();
    if (this.#group) this.#listener.onOutput(stream, chunk);
    else this.#early.push([stream, chunk]);
  }

  #onMessage([type, ...words]: string[], shell: Shell): void {
    if (type === "started") this.#onStart(shell, Number(words[0]), words[1] === "1");
    else if (type === "note") this.#notes += `: ${printable(words.join(" "))}`;
    else if (type === "failed") this.#report(readFailure(words[0], words[1] === "1", this.#command));
    else if (type === "exit") {
      const [status, noticed, watcher, leader, name = ""] = words;
      this.#report(readExit({ status: Number(status), noticed: noticed === "1", name }, this.#sent));
      if (Number(watcher) > 0) this.#guardLeftovers(Number(watcher), Number(leader));
      else if (this.#reported?.kind === "signalled" && this.#sent.size > 0)
        this.#endWhenSilent(this.#reported.signal);
    }
  }

  #onStart(shell: Shell, target: number, cwdMissing: boolean): void {
    // `kill -1` would signal everything on the host.
    if (!(Math.abs(target) > 1)) {
      this.abandon();
      return;
    }
    this.#group = new ProcessGroup(this.#open, shell, target, this.#command.imp);
    this.#launched.resolve();
    this.#listener.onStart({ pid: Math.abs(target), cwdMissing });
    for (const [stream, chunk] of this.#early.splice(0)) this.#listener.onOutput(stream, chunk);
  }

  #report(outcome: Outcome): void {
    this.#reported ??= outcome;
    this.#shell?.endInput();
  }

  #guardLeftovers(watcher: number, leader: number): void {
    this.#leftovers = this.#group?.guard(watcher, leader, this.#cancel.signal).catch((error) => {
      this.#reported = lost(`cannot watch what the command left running, so it is killed: ${causeOf(error)}`);
      this.#shell?.close();
    });
  }

  /** A child that left the group may hold the output open for ever, and a signal must still end the run. */
  #endWhenSilent(signal: number): void {
    this.#timer ??= setTimeout(() => {
      if (this.#paused) return;
      this.#reported = { kind: "signalled", signal };
      this.#shell?.close();
    }, SILENCE_MS);
  }
}
