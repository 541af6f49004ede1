import { randomUUID } from "node:crypto";
import { atMost, deferred, ignore, unlessAborted } from "../base/async.js";
import { CodedError } from "../base/errors.js";
import { printable } from "../base/text.js";
import type { StreamName } from "../process/seam.js";
import type { Session } from "../session/session.js";
import BOOTSTRAP from "./bootstrap.sh";

/** The system's own interpreters. One from PATH may be a slow shim, or lie on a hung mount. */
export const PYTHONS = ["/usr/bin/python3", "/usr/libexec/platform-python", "/usr/local/bin/python3"];

/** How much of what a login prints is kept, for errors and `-v`. */
const KEPT_BYTES = 2048;

/** How long a login that is stuck gets to show that it was waiting for input. */
const AFTER_EOF_MS = 1000;

/** As rbash, rksh and a restricted zsh refuse `exec /bin/sh`. */
const RESTRICTED = /\b(exec|sh): restricted\b/;

/** The session ended, or ran out of time, before its program was ready. */
export class NoAnswer extends CodedError {
  /** What was printed instead. */
  readonly said: string;

  constructor(code: string, cause: string, said: string) {
    super(code, said ? `${cause}; the host said: ${said}` : cause);
    this.said = said;
  }
}

export function newToken(): string {
  // Unlike randomBytes, this does not call OpenSSL each time. The digits that are left out are not all random.
  const digits = randomUUID();
  return `fx-${digits.slice(0, 8)}${digits.slice(-12)}`;
}

export function bootstrapArgv(token: string, tryPython: boolean): string[] {
  return ["/bin/sh", "-c", BOOTSTRAP, token, ...(tryPython ? PYTHONS : [])];
}

/** A session that runs the bootstrap. It keeps what the login prints apart from what comes after. */
export class Greeting {
  readonly session: Session;
  readonly token: string;
  /** They get what follows the bootstrap's announcement. Until an executor replaces it, `stderr` keeps that for `lastWords`. */
  readonly readers: Record<StreamName, (chunk: Buffer) => void> = {
    stdout: ignore,
    stderr: (chunk) => {
      this.#errors = (this.#errors + chunk).slice(-KEPT_BYTES);
    },
  };
  #errors = "";
  readonly #printed = { stdout: "", stderr: "" };
  readonly #announcements: Promise<string[]>;

  constructor(session: Session, token: string) {
    this.session = session;
    this.token = token;
    this.#announcements = Promise.all([this.#read("stdout"), this.#read("stderr")]);
  }

  /** What the login printed. */
  get said(): string {
    return printable(`${this.#printed.stdout} ${this.#printed.stderr}`);
  }

  /** The last line on stderr, where an interpreter explains why it dies. */
  get lastWords(): string {
    return printable(this.#errors.trim().split("\n").at(-1) ?? "");
  }

  /** Which interpreter waits for its source. Nothing may be sent before that is known. */
  async interpreter(signal: AbortSignal): Promise<"python" | "sh"> {
    const silent = "the login gave no shell (is it nologin, or a forced command?)";
    const [name] = await this.expect(this.#announcements, signal, silent, () => this.said).catch(
      async (error: NoAnswer) => Promise.reject((await this.#diagnose(error, signal)) ?? error),
    );
    return name === "python" ? name : "sh";
  }

  /** Waits for `answer`. Throws NoAnswer, with what was `said`, if the session or the time ends first. */
  async expect<T>(answer: Promise<T>, signal: AbortSignal, ifEnded: string, said: () => string): Promise<T> {
    let waiting = true;
    const ended = this.session.closed.then((cause) =>
      waiting ? Promise.reject(cause ?? new CodedError("EPROTO", ifEnded)) : answer,
    );
    try {
      return await unlessAborted(Promise.race([answer, ended]), signal);
    } catch (error) {
      const { code, message } = error as CodedError;
      throw new NoAnswer(code, message, said());
    } finally {
      waiting = false;
    }
  }

  /** A more exact cause for a login that never reached the bootstrap, if one can be found. */
  async #diagnose({ code, message, said }: NoAnswer, signal: AbortSignal): Promise<NoAnswer | undefined> {
    if (code === "EPROTO" && RESTRICTED.test(said))
      return new NoAnswer(
        code,
        "the login shell is restricted, and may not run /bin/sh; use another account",
        said,
      );
    if (code !== "ETIMEDOUT" || !signal.aborted) return undefined;
    // The session is given up either way, and has been sent nothing.
    this.session.stdin.end();
    if (!(await atMost(AFTER_EOF_MS, this.#announcements))) return undefined;
    const cause = "it went on when its stdin was closed, so look for an rc file that reads stdin";
    return new NoAnswer(code, `${message.split(";")[0]}; ${cause}`, said);
  }

  #read(stream: StreamName): Promise<string> {
    const announcement = deferred<string>();
    const start = `${this.token}.`;
    let seen: string | undefined = "";
    this.session[stream].on("data", (chunk: Buffer) => {
      if (seen === undefined) return this.readers[stream](chunk);
      seen = seen.slice(-KEPT_BYTES) + chunk.toString("latin1");
      // A pattern with the token in it would have to be compiled for each session.
      let at = seen.indexOf(start);
      const wordAt = (text: string): string | undefined =>
        /^\w*(?=\n)/.exec(text.slice(at + start.length))?.[0];
      while (at >= 0 && wordAt(seen) === undefined) at = seen.indexOf(start, at + 1);
      const printed = at < 0 ? seen : seen.slice(0, at);
      this.#printed[stream] = Buffer.from(printed.slice(-KEPT_BYTES), "latin1").toString();
      if (at < 0) return;
      const word = wordAt(seen) as string;
      this.readers[stream](Buffer.from(seen.slice(at + start.length + word.length + 1), "latin1"));
      seen = undefined;
      announcement.resolve(word);
    });
    return announcement.promise;
  }
}
