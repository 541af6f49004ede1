import { type Deferred, deferred, ignore } from "../base/async.js";
import { encodeBytes } from "../base/bytes.js";
import { CodedError } from "../base/errors.js";
import { controlLine, sameHostLine } from "./script.js";
import type { OpenShell, Shell } from "./shell.js";

/** A second shell beside a command, opened on demand: SSH's own signal requests fail for root and after EOF. */
export class ControlShell {
  readonly #open: OpenShell;
  readonly #beside: Shell;
  readonly #closing = new AbortController();
  readonly #pending: Deferred<void>[] = [];
  #shell: Promise<Shell> | undefined;

  constructor(open: OpenShell, beside: Shell) {
    this.#open = open;
    this.#beside = beside;
  }

  /** Resolves once the host has run the line. Lines run in the order given. */
  async run(line: string): Promise<void> {
    this.#shell ??= this.#connect();
    const shell = await this.#shell;
    const done = deferred();
    this.#pending.push(done);
    void shell.write(encodeBytes(`${line}; echo ${shell.token}\n`));
    const cause = await Promise.race([done.promise.then(() => false as const), shell.closed]);
    if (cause !== false)
      throw (
        cause ??
        new CodedError(
          "EPIPE",
          "a second session did not find the command; does the name lead to more than one machine?",
        )
      );
  }

  close(): void {
    this.#closing.abort(new CodedError("ECANCELED", "the command has ended"));
    this.#shell?.then((shell) => {
      shell.endInput();
      shell.close();
    }, ignore);
  }

  async #forget(shell: Shell): Promise<void> {
    if ((await this.#shell?.catch(ignore)) !== shell) return;
    this.#shell = undefined;
    this.#pending.length = 0;
  }

  async #connect(): Promise<Shell> {
    try {
      const shell = await this.#open(this.#closing.signal, true);
      let text = "";
      const onOutput = (_: unknown, chunk: Buffer): void => {
        const parts = (text + chunk.toString("latin1")).split(shell.token);
        text = parts.pop() as string;
        for (const done of this.#pending.splice(0, parts.length)) done.resolve();
      };
      shell.listener = { onOutput, onMessage: ignore };
      void shell.write(controlLine());
      if (shell.origin !== this.#beside.origin)
        void shell.write(sameHostLine(this.#beside.token, shell.token));
      void shell.closed.then(() => this.#forget(shell));
      return shell;
    } catch (error) {
      // The next signal gets a try of its own.
      this.#shell = undefined;
      throw error;
    }
  }
}
