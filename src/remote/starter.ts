import { atMost } from "../base/async.js";
import { causeOf, codeOf } from "../base/errors.js";
import type { HelperChoice } from "../process/seam.js";
import type { Session, SessionSource } from "../session/session.js";
import type { Executor } from "./executor.js";
import { bootstrapArgv, Greeting, newToken } from "./greeting.js";
import HANG_UP from "./hang-up.sh";
import { Helper } from "./helper/helper.js";
import { Refusal } from "./status.js";
import { Wrapper } from "./wrapper/wrapper.js";

/** How long to try for a new connection over which to end the commands of one that stopped answering. */
const HANG_UP_MS = 8000;

const RETRY_PYTHON_MS = 5 * 60_000;

/** Python was there, and did not get as far as the helper's first word. */
class BrokenPython extends Error {}

/** Starts executors on one host, and remembers which kind it can run. */
export class Starter {
  readonly #source: SessionSource;
  readonly #choice: HelperChoice;
  readonly #note: (message: string) => void;
  /** Why this host gets the wrapper, once that is known. */
  #withoutPython: string | undefined;

  constructor(source: SessionSource, choice: HelperChoice, note: (message: string) => void) {
    this.#source = source;
    this.#choice = choice;
    this.#note = (message) => note(`${source.name}: ${message}`);
    if (choice === "sh") this.#withoutPython = "--helper=sh";
  }

  get patienceMs(): number | undefined {
    return this.#source.patienceMs;
  }

  /** Each command will need a session of its own. */
  get usesWrapper(): boolean {
    return this.#withoutPython !== undefined;
  }

  /** No command has been sent when this fails. */
  async start(signal: AbortSignal): Promise<Executor> {
    const token = newToken();
    const argv = bootstrapArgv(token, !this.usesWrapper);
    try {
      const executor = await this.#source.open({
        argv,
        signal,
        greet: (session, limit) => this.#greet(session, token, limit),
      });
      this.#note(
        executor.kind === "python" ? "helper python" : `helper sh, because of: ${this.#withoutPython}`,
      );
      return executor;
    } catch (error) {
      if (!(error instanceof BrokenPython) || signal.aborted) throw error;
      this.#fallBack(`Python does not work (${error.message})`);
      // It may only have been slow, or be in the middle of an upgrade.
      setTimeout(() => {
        this.#withoutPython = undefined;
      }, RETRY_PYTHON_MS).unref();
      return this.start(signal);
    }
  }

  /** Tells an executor that its launcher has gone. Its host does not notice by itself that a link has stopped carrying packets. */
  async hangUp({ pid, token }: Executor): Promise<void> {
    const own = newToken();
    const signal = AbortSignal.timeout(HANG_UP_MS);
    const greet = async (session: Session): Promise<void> => {
      await new Greeting(session, own).interpreter(signal);
      session.stdin.end(`{\nset -- ${pid} ${token}\n${HANG_UP}\n}\n`);
      await session.closed;
    };
    const opening = this.#source.open({ argv: bootstrapArgv(own, false), signal, urgent: true, greet });
    await atMost(HANG_UP_MS, opening);
  }

  async #greet(session: Session, token: string, signal: AbortSignal): Promise<Executor> {
    const greeting = new Greeting(session, token);
    const interpreter = await greeting.interpreter(signal);
    if (greeting.said) this.#note(`the login printed: ${greeting.said}`);
    if (interpreter === "sh") {
      this.#fallBack("no Python in /usr/bin, /usr/libexec or /usr/local/bin");
      return Wrapper.start(greeting, signal, this.#source.closesIdle === true);
    }
    return Helper.start(greeting, signal).catch((error) => {
      // A Python that hangs is as broken as one that exits. A connection that breaks is not Python's fault.
      throw codeOf(error) === "EPROTO" || signal.aborted ? new BrokenPython(causeOf(error)) : error;
    });
  }

  #fallBack(reason: string): void {
    if (this.#choice === "python")
      throw new Refusal({ kind: "failed", code: "ENOTSUP", message: `--helper=python: ${reason}` });
    this.#withoutPython ??= reason;
  }
}
