import { PassThrough, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { deferred, ignore } from "../base/async.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import { MarkedLines } from "../base/marked-lines.js";
import { withSpawn } from "../process/adapt.js";
import type { Command, HelperChoice, Instance, Outcome, Process, Prompt } from "../process/seam.js";
import type { Session, SessionRequest, SessionSource } from "../session/session.js";
import { NoAnswer, newToken } from "./greeting.js";
import { MESSAGE_START } from "./messages.js";
import { ExecutorPool } from "./pool.js";
import { RemoteProcess } from "./process.js";
import { Starter } from "./starter.js";
import { Refusal } from "./status.js";

export const SUDO_QUESTION = "[sudo] password (asked once, for all hosts): ";

/** Where sudo is looked for when there is no login on the host to give a PATH. */
const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

interface SudoOptions {
  /** It is called for every host that wants a password. `rememberAnswer` makes one that asks only once. */
  readonly prompt?: Prompt | undefined;
  readonly helper?: HelperChoice | undefined;
}

export function rememberAnswer(prompt: Prompt | undefined): Prompt | undefined {
  let answer: Promise<string> | undefined;
  return (
    prompt &&
    ((question, options) => {
      answer ??= prompt(question, options);
      return answer;
    })
  );
}

/**
 * The same ranks, with each command run as root. A whole helper or wrapper runs under sudo, so signals and clean-up
 * have root's reach, and the password is asked for and gone before the command's stdin begins.
 */
export function throughSudo(
  instance: Instance,
  { prompt, helper = instance.helper ?? "auto" }: SudoOptions,
): Instance {
  const askPassword = async (): Promise<string> => {
    if (!prompt) throw new CodedError("ENOTTY", "it wants a password, and there is no terminal to ask on");
    return prompt(SUDO_QUESTION, { secret: true });
  };
  return withSpawn(instance, (rank, command, listener) => {
    const { before, after } = splitAtSudo(command, instance.overSsh);
    const source: SessionSource = {
      name: instance.inventory.label(rank),
      open: (request) => new SudoRun(askPassword).open(instance, rank, before, request),
    };
    const pool = new ExecutorPool(new Starter(source, helper, ignore), () => false);
    return new RemoteProcess((signal) => pool.acquire(signal), after, listener);
  });
}

/**
 * What the user named is set after sudo. The rest is given to sudo itself, so that its env_reset and env_keep decide.
 * The caller's PATH and LD_* are not, since they would choose what runs as root.
 */
function splitAtSudo(command: Command, overSsh: boolean): { before: Omit<Command, "argv">; after: Command } {
  const env: Record<"before" | "after", Record<string, string>> = {
    before: overSsh ? {} : { PATH: SYSTEM_PATH },
    after: {},
  };
  for (const [name, value] of Object.entries(command.env)) {
    if (command.named?.includes(name)) env.after[name] = value;
    else if (!/^(PATH$|LD_)/.test(name)) env.before[name] = value;
  }
  return {
    before: {
      env: env.before,
      extendPath: false,
      cwd: undefined,
      cwdRequired: false,
      // What runs under sudo sees its stdin end if we go, and then ends the command with root's reach.
      outlive: true,
      // For sudo's requiretty.
      tty: command.tty && { ...command.tty, mode: "controlling" },
    },
    after: { ...command, env: env.after },
  };
}

/** One run of sudo, seen as a session. */
class SudoRun {
  readonly #askPassword: () => Promise<string>;
  #outcome: Outcome | undefined;
  #refusal: unknown;
  #answered = false;

  constructor(askPassword: () => Promise<string>) {
    this.#askPassword = askPassword;
  }

  async open<T>(
    instance: Instance,
    rank: number,
    before: Omit<Command, "argv">,
    request: SessionRequest<T>,
  ): Promise<T> {
    const marker = `${MESSAGE_START}${newToken()} `;
    const argv = ["sudo", "-S", "-p", `${marker}\n`, "--", ...request.argv];
    const session = this.#start(instance, rank, { ...before, argv }, marker);
    try {
      return await request.greet(session, request.signal);
    } catch (error) {
      session.close();
      throw error instanceof NoAnswer ? this.#explain(error) : error;
    }
  }

  #explain(error: NoAnswer): Error {
    const outcome = this.#outcome;
    if (outcome?.kind === "failed")
      return new Refusal(
        outcome.code === "ENOTSUP" ? outcome : { ...outcome, message: `sudo: ${outcome.message}` },
      );
    if (outcome?.kind === "unreachable") return new Refusal(outcome);
    if (outcome && "message" in outcome) return error;
    return new Refusal({
      kind: "failed",
      code: "EKEYREJECTED",
      message: `sudo refused: ${causeOf(this.#refusal ?? (error.said || "it gave no shell"))}`,
      ...(codeOf(this.#refusal) === "ENOTTY" ? { wantsPassword: true } : {}),
    });
  }

  #start(instance: Instance, rank: number, command: Command, marker: string): Session {
    const outputs = { stdout: new PassThrough(), stderr: new PassThrough() };
    const forward = (output: PassThrough, chunk: Buffer): void => {
      if (!output.write(chunk)) process.pause();
    };
    const stderr = new MarkedLines(
      marker,
      (chunk) => forward(outputs.stderr, chunk),
      () => void this.#answer(process),
    );
    let started = false;
    const process: Process = instance.spawn(rank, command, {
      onStart: () => {
        started = true;
      },
      onOutput: (stream, chunk) =>
        stream === "stderr" ? stderr.push(chunk) : forward(outputs.stdout, chunk),
    });
    for (const output of Object.values(outputs)) output.on("drain", () => process.resume());

    const closed = deferred<CodedError | undefined>();
    void process.outcome.then(async (outcome) => {
      this.#outcome = outcome;
      stderr.flush();
      await Promise.all(Object.values(outputs).map((output) => finished(output.end())));
      const cause =
        outcome.kind === "lost" ? outcome.cause : "message" in outcome ? outcome.message : undefined;
      closed.resolve(cause === undefined ? undefined : new CodedError("ECONNRESET", cause));
    });
    const stdin = new Writable({
      write: (chunk, _encoding, done) => void process.write(chunk).then(() => done()),
      final: (done) => done(void process.endInput()),
    });
    const close = (): void => {
      if (started) process.endInput();
      process.abandon();
      closed.resolve(undefined);
    };
    return { stdin, ...outputs, closed: closed.promise, close };
  }

  async #answer(process: Process): Promise<void> {
    try {
      // A second try would only bring the account nearer to being locked.
      if (this.#answered) throw new Error("the password was wrong");
      this.#answered = true;
      await process.write(Buffer.from(`${await this.#askPassword()}\n`));
    } catch (error) {
      this.#refusal ??= error;
      process.endInput();
    }
  }
}
