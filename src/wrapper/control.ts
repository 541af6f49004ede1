import { type Deferred, deferred, ignore } from "../base/async.js";
import { encodeBytes } from "../base/bytes.js";
import { CodedError } from "../base/errors.js";
import type { OpenShell, Shell } from "./shell.js";
import { controlLine, sameHostLine } from "./supervisor.js";

const NOT_THERE = "a second session did not find the command; does the name lead to more than one machine?";

interface Open {
  readonly shell: Shell;
  readonly pending: Deferred<boolean>[];
}

/** A second shell beside a command, opened on demand: SSH's own signal requests fail for root and after EOF. */
export class ControlShell {
  readonly #open: OpenShell;
  readonly #beside: Shell;
  readonly #closing = new AbortController();
  #current: Promise<Open> | undefined;

  constructor(open: OpenShell, beside: Shell) {
    this.#open = open;
    this.#beside = beside;
  }

  /** Resolves, once the host has run the line, to whether it succeeded. Lines run in the order given. */
  async run(line: string): Promise<boolean> {
    this.#current ??= this.#connect();
    const { shell, pending } = await this.#current;
    const done = deferred<boolean>();
    pending.push(done);
    void shell.write(encodeBytes(`{ ${line}; } </dev/null >/dev/null; echo $?\n`));
    const end = await Promise.race([done.promise, shell.closed]);
    if (typeof end === "boolean") return end;
    throw end ?? new CodedError("EPIPE", NOT_THERE);
  }

  close(): void {
    this.#closing.abort(new CodedError("ECANCELED", "the command has ended"));
    this.#current?.then(({ shell }) => {
      shell.endInput();
      shell.close();
    }, ignore);
  }

  async #connect(): Promise<Open> {
    // Whether it fails to open or ends later, the next line gets a try of its own.
    const forget = (): void => {
      this.#current = undefined;
    };
    const opening = this.#open(this.#closing.signal, true);
    void opening.then((shell) => shell.closed).then(forget, forget);
    const shell = await opening;
    const pending: Deferred<boolean>[] = [];
    let text = "";
    shell.listener = {
      onMessage: ignore,
      onOutput: (stream, chunk) => {
        const statuses = (text + (stream === "stdout" ? chunk : "")).split("\n");
        text = statuses.pop() as string;
        for (const status of statuses) if (/^\d+$/.test(status)) pending.shift()?.resolve(status === "0");
      },
    };
    const check = shell.origin === this.#beside.origin ? "" : sameHostLine(this.#beside.token, shell.token);
    void shell.write(controlLine() + check);
    return { shell, pending };
  }
}
