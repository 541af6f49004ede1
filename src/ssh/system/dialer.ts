import type { Socket } from "node:net";
import { deferred, ignore, unlessAborted } from "../../base/async.js";
import { type CodedError, explain } from "../../base/errors.js";
import { answerQuestions, askpassEnvironment } from "../askpass.js";
import type { Target } from "../config/target.js";
import { connectionLost, stoppedAnswering } from "../connection.js";
import type { SshContext } from "../context.js";
import { warnOfChange } from "../keys/trust.js";
import type { Attempt } from "../limits/attempt.js";
import { commonArguments, options, pinsForMaster } from "./arguments.js";
import { type Master, SystemConnection, spawnSsh } from "./connection.js";
import { describeChange, explainSshFailure, KEY_CHANGED } from "./failure.js";
import { Janitor } from "./janitor.js";
import { SshLog } from "./log.js";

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
      : await this.#context.logins.run(target, signal, (attempt) =>
          this.#startMaster(target, [...pins, ...args], attempt),
        );
    return new SystemConnection(master, args, this.#janitor, this.#context.config.account);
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
      "LogLevel=DEBUG1",
      "NumberOfPasswordPrompts=1",
      ...(this.#context.secrets ? [] : ["BatchMode=yes"]),
    ];
    if (!this.#context.config.options.askPass) settings.push("PasswordAuthentication=no");
    // Behind a proxy, ssh's own ConnectTimeout would run on while a person answers the proxy's questions.
    // Elsewhere it is left to ssh, which applies it to each of the name's addresses.
    if (target.jump || target.proxyCommand) settings.push("ConnectTimeout=0");
    else attempt.connected();
    const { env, cwd } = this.#context.config.account;
    const where = { env: askpassEnvironment(env), cwd };
    const child = spawnSsh(["-N", "-S", socket, ...options(...settings), ...args], this.#janitor, where);
    const stop = (): void => void child.kill();

    const ready = deferred();
    const ended = deferred<CodedError>();
    child.on("error", (error) => ready.reject(explain("cannot run ssh", error)));
    if (child.pid === undefined) await ready.promise;
    const log = new SshLog(attempt.heard, attempt.connected);
    const asker = { target, attempt, context: this.#context, limited: child.pid };
    answerQuestions(child.stderr as Socket, asker, (chunk) => log.push(chunk));
    child.stdin.destroy();
    let loggedIn = false;
    child.stdout.once("data", () => {
      loggedIn = true;
      ready.resolve();
    });
    child.on("close", () => {
      if (!loggedIn) explainSshFailure(log.said, target, log.greeted).then(ready.reject, ready.reject);
      ended.resolve(/not responding/.test(log.said) ? stoppedAnswering() : connectionLost());
    });
    try {
      attempt.deadline.stage = "while ssh was connecting";
      await unlessAborted(ready.promise, attempt.deadline.signal);
      if (KEY_CHANGED.test(log.said)) {
        this.#context.hostKeys.changed.add(target.id);
        warnOfChange(target, describeChange(log.said), this.#context.reporter.alert);
      }
    } catch (error) {
      stop();
      throw error;
    }
    return { socket, ended: ended.promise, stop };
  }
}
