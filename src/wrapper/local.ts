import { spawn } from "node:child_process";
import { homedir, hostname } from "node:os";
import { ignore } from "../base/async.js";
import { Inventory } from "../hosts/inventory.js";
import { DescriptorBudget } from "../process/descriptors.js";
import type {
  Command,
  DirectInstance,
  Process,
  ProcessListener,
  RankState,
  Reporter,
} from "../process/seam.js";
import { WrappedProcess } from "./process.js";
import { childSession } from "./session.js";
import { Shell } from "./shell.js";

/** Three for the command's shell, and three for the one that signals it. */
const DESCRIPTORS = 6;

// Node gives a child sockets, on which /dev/stdin and /dev/stdout cannot be opened. These cats make them pipes.
const RELAY = `cd "$0" 2>/dev/null || cd /; exec 5<&0
{ { { cat <&5 2>&- & } | "$@" 5<&-; } 2>&1 >&3 3>&- | cat >&2; } 3>&1 | cat`;

/** Ranks that are processes on this machine. They run under the same wrapper as on a real host. */
export class LocalInstance implements DirectInstance {
  readonly inventory: Inventory;
  readonly overSsh = false;
  readonly #budget: DescriptorBudget;
  readonly #shells = new Set<Shell>();
  #closed = false;

  constructor(size: number, reporter: Reporter) {
    this.inventory = new Inventory(new Array(size).fill({ name: hostname() }));
    this.#budget = new DescriptorBudget(reporter.warn);
  }

  spawn(_rank: number, command: Command, listener: ProcessListener): Process {
    return new WrappedProcess(
      (signal, urgent) => this.#openShell(signal, urgent || command.urgent === true),
      command,
      listener,
    );
  }

  async warm(): Promise<void> {}

  stateOf(): RankState {
    return { state: "up" };
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const shell of this.#shells) shell.close();
  }

  async #openShell(signal: AbortSignal, urgent: boolean): Promise<Shell> {
    const giveBack = urgent ? ignore : await this.#budget.take(DESCRIPTORS, signal);
    // Detached, so that a Ctrl-C reaches the command once: through us.
    const options = { detached: true, env: { PATH: "/usr/local/bin:/usr/bin:/bin" } };
    const start = async (argv: string[]) =>
      childSession(spawn("/bin/sh", ["-c", RELAY, homedir(), ...argv], options));
    try {
      const shell = await Shell.open({ start, signal, origin: this });
      if (this.#closed) {
        shell.close();
        throw new Error("the handle is closed");
      }
      this.#shells.add(shell);
      void shell.closed.then(() => {
        this.#shells.delete(shell);
        giveBack();
      });
      return shell;
    } catch (error) {
      giveBack();
      throw error;
    }
  }
}
