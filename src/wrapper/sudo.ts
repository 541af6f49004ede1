import { PassThrough, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { deferred, ignore } from "../base/async.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import { helperCommand } from "../process/helper.js";
import type { Command, Instance, Outcome, Process, Prompt } from "../process/seam.js";
import { MessageFilter } from "./messages.js";
import { ShellRefused, WrappedProcess } from "./process.js";
import type { Session } from "./session.js";
import { NoShell, Shell } from "./shell.js";
import { detachLine, MESSAGE_START } from "./supervisor.js";

export const SUDO_QUESTION = "[sudo] password (asked once, for all hosts): ";
const PASSWORD_WANTED = "it wants a password, and there is no terminal to ask on";

/**
 * The same ranks, with each command run as root. The whole wrapper runs under sudo, so signals and clean-up
 * have root's reach, and the password is asked for and gone before the command's stdin begins.
 */
export function throughSudo(instance: Instance, prompt: Prompt | undefined): Instance {
  let password: Promise<string> | undefined;
  const askOnce = async (): Promise<string> => {
    if (!prompt) throw new CodedError("ENOTTY", PASSWORD_WANTED);
    password ??= prompt(SUDO_QUESTION, { secret: true });
    return password;
  };
  return {
    inventory: instance.inventory,
    overSsh: instance.overSsh,
    expect: (ranks) => instance.expect?.(ranks),
    spawn: (rank, command, listener) =>
      new WrappedProcess(
        (signal, urgent) => new SudoLogin(askOnce).open(instance, rank, { ...command, urgent }, signal),
        command,
        listener,
      ),
  };
}

class SudoLogin {
  readonly #askOnce: () => Promise<string>;
  #process: Process | undefined;
  #outcome: Outcome | undefined;
  #refusal: unknown;
  #answered = false;

  constructor(askOnce: () => Promise<string>) {
    this.#askOnce = askOnce;
  }

  async open(instance: Instance, rank: number, beside: Command, signal: AbortSignal): Promise<Shell> {
    const start = async (argv: string[]): Promise<Session> => this.#start(instance, rank, argv, beside);
    try {
      const shell = await Shell.open({ start, signal });
      // Where the login is root's too, the clean-up of sudo's own group would kill our watcher before it acts.
      void shell.write(detachLine());
      return shell;
    } catch (error) {
      const outcome = this.#outcome;
      if (outcome?.kind === "failed")
        throw new ShellRefused({ ...outcome, message: `sudo: ${outcome.message}` });
      if (outcome && "message" in outcome) throw error;
      const said = (error instanceof NoShell && error.said) || "it gave no shell";
      throw new ShellRefused({
        kind: "failed",
        code: "EKEYREJECTED",
        message: `sudo refused: ${causeOf(this.#refusal ?? said)}`,
        ...(codeOf(this.#refusal) === "ENOTTY" ? { wantsPassword: true } : {}),
      });
    }
  }

  #start(instance: Instance, rank: number, argv: string[], beside: Command): Session {
    const marker = `${MESSAGE_START}${argv.at(-1)}-sudo `;
    const outputs = { stdout: new PassThrough(), stderr: new PassThrough() };
    const forward = (output: PassThrough, chunk: Buffer): void => {
      if (!output.write(chunk)) process.pause();
    };
    const filter = new MessageFilter(
      marker,
      (chunk) => forward(outputs.stderr, chunk),
      () => void this.#answer(),
    );
    const command = {
      ...helperCommand(["sudo", "-S", "-p", `${marker}\n`, "--", ...argv], beside),
      urgent: beside.urgent,
    };
    const process = instance.spawn(rank, command, {
      onStart: ignore,
      onOutput: (stream, chunk) =>
        stream === "stderr" ? filter.push(chunk) : forward(outputs.stdout, chunk),
    });
    this.#process = process;
    for (const output of Object.values(outputs)) output.on("drain", () => process.resume());

    const closed = deferred<CodedError | undefined>();
    void process.outcome.then(async (outcome) => {
      this.#outcome = outcome;
      filter.flush();
      await Promise.all(Object.values(outputs).map((output) => finished(output.end())));
      const message =
        outcome.kind === "lost" ? outcome.cause : "message" in outcome ? outcome.message : undefined;
      closed.resolve(
        message === undefined
          ? undefined
          : new CodedError(outcome.kind === "lost" && outcome.dark ? "ETIMEDOUT" : "ECONNRESET", message),
      );
    });
    const stdin = new Writable({
      write: (chunk, _encoding, done) => void process.write(chunk).then(() => done()),
      final: (done) => done(void process.endInput()),
    });
    const close = (): void => {
      process.abandon();
      closed.resolve(undefined);
    };
    return { stdin, ...outputs, closed: closed.promise, close };
  }

  async #answer(): Promise<void> {
    try {
      // A second try would only bring the account nearer to being locked.
      if (this.#answered) throw new Error("the password was wrong");
      this.#answered = true;
      await this.#process?.write(Buffer.from(`${await this.#askOnce()}\n`));
    } catch (error) {
      this.#refusal ??= error;
      this.#process?.endInput();
    }
  }
}
