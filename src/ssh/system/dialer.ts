import type { ChildProcessWithoutNullStreams } from "node:child_process";
import type { Socket } from "node:net";
import { deferred, ignore, unlessAborted } from "../../base/async.js";
import { CodedError, explain } from "../../base/errors.js";
import { MarkedLines } from "../../base/marked-lines.js";
import { packageFile } from "../../base/package.js";
import { printable } from "../../base/text.js";
import { isOn, type Target } from "../config/target.js";
import type { SshContext } from "../context.js";
import type { Attempt } from "../handshakes.js";
import { untrusted } from "../keys/trust.js";
import { commonArguments, options, pinsForMaster } from "./arguments.js";
import { type Master, SystemConnection, spawnSsh } from "./connection.js";
import { describeChange, explainSshFailure, KEY_CHANGED } from "./failure.js";
import { Janitor } from "./janitor.js";

/** Logs in with the system's ssh. Its questions come to us through bin/askpass, so each is put only once. */
export class SystemDialer {
  readonly #context: SshContext;
  readonly #janitor = new Janitor();

  constructor(context: SshContext) {
    this.#context = context;
  }

  async dial(target: Target, signal: AbortSignal): Promise<SystemConnection> {
    const args = commonArguments(this.#context.config, target);
    const pins = target.master ? [] : await pinsForMaster(this.#context.config, target);
    const master: Master = target.master
      ? { socket: target.master, ended: new Promise(ignore), stop: undefined }
      : await this.#context.handshakes.run(target, signal, (attempt) =>
          this.#startMaster(target, [...pins, ...args], attempt),
        );
    return new SystemConnection(master, args, this.#janitor);
  }

  close(): void {
    this.#janitor.close();
  }

  async #startMaster(target: Target, args: string[], attempt: Attempt): Promise<Master> {
    const socket = this.#janitor.newPath();
    // ssh runs LocalCommand once it has logged in and is listening.
    const settings = [
      "ControlMaster=yes",
      "ControlPersist=no",
      "PermitLocalCommand=yes",
      "LocalCommand=echo",
    ];
    // Only at this level does ssh say that keepalives went unanswered.
    settings.push(
      "LogLevel=INFO",
      "NumberOfPasswordPrompts=1",
      ...(this.#context.secrets ? [] : ["BatchMode=yes"]),
    );
    if (!this.#context.config.options.askPass) settings.push("PasswordAuthentication=no");
    const askpass = { SSH_ASKPASS: packageFile("bin/askpass"), SSH_ASKPASS_REQUIRE: "force" };
    // Before OpenSSH 8.4 an askpass is used only if there is a DISPLAY.
    const env = { DISPLAY: "none", ...process.env, ...askpass };
    const child = spawnSsh(["-N", "-S", socket, ...options(...settings), ...args], this.#janitor, env);
    const stop = (): void => void child.kill();

    const ready = deferred();
    const ended = deferred<CodedError>();
    let said = "";
    child.on("error", (error) => ready.reject(explain("cannot run ssh", error)));
    if (child.pid === undefined) await ready.promise;
    const filter = new MarkedLines(
      "\x1efx-ask ",
      (chunk) => {
        said = (said + chunk).slice(-4096);
      },
      ([kind, ...words]) => void this.#reply(child, target, attempt, kind, words.join(" ")),
    );
    child.stdin.destroy();
    child.stderr.on("error", ignore).on("data", (chunk) => filter.push(chunk));
    child.stdout.once("data", () => ready.resolve());
    child.on("close", () => {
      ready.reject(explainSshFailure(said, target.hostname));
      const dark = /not responding/.test(said);
      const why = dark ? ": the host stopped answering keepalives" : "";
      ended.resolve(new CodedError(dark ? "ETIMEDOUT" : "ECONNRESET", `the connection was lost${why}`));
    });
    try {
      // ssh does not show how far it has come, and a slow login must not be taken for a dead host.
      attempt.heard();
      attempt.deadline.stage = "while ssh was connecting";
      await unlessAborted(ready.promise, attempt.deadline.signal);
      if (KEY_CHANGED.test(said)) this.#reportChange(target, describeChange(said));
    } catch (error) {
      stop();
      throw error;
    }
    return { socket, ended: ended.promise, stop };
  }

  #reportChange(target: Target, change: string): void {
    const { alert } = this.#context.reporter;
    if (!alert) throw untrusted(change);
    alert(`${target.host.name}: ${change}. Going on, as StrictHostKeyChecking is no`);
  }

  async #reply(
    child: ChildProcessWithoutNullStreams,
    target: Target,
    attempt: Attempt,
    kind: string | undefined,
    text: string,
  ): Promise<void> {
    if (kind === "none") return this.#context.reporter.warn(`${target.host.name}: ${printable(text)}`);
    const answer = await this.#answer(target, attempt, text).catch(ignore);
    (child.stderr as Socket).write(answer === undefined ? "-\n" : `+${answer}\n`);
  }

  async #answer(target: Target, attempt: Attempt, text: string): Promise<string | undefined> {
    const { secrets, question } = this.#context;
    const [, name, type, hash] =
      /authenticity of host '(\S+?)(?: .*?)?'.* (\S+) key fingerprint is:? (\S+?)\.?\s/.exec(text) ?? [];
    if (name)
      return (await attempt.standAside(Promise.resolve(question?.ask(printable(name), `${type} ${hash}`))))
        ? "yes"
        : "no";
    if (!secrets || isOn(target, "batchmode", false)) return undefined;
    const key = /^Enter passphrase for key '(.*)'/.exec(text)?.[1];
    // ssh puts "(user@host) " before a server's question.
    return attempt.deadline.suspend(
      key ? secrets.passphrase(key, 0) : secrets.answer(text.replace(/^\(\S+\) /, ""), true),
    );
  }
}
