import type { Prompt } from "ssh2";
import { CodedError } from "../../base/errors.js";
import { plural, printable } from "../../base/text.js";
import type { Identities } from "../auth/identities.js";
import { kerberosAdvice, kerberosFor, takesOnlyKerberos } from "../auth/kerberos.js";
import { signWith } from "../auth/key-file.js";
import { KERBEROS, methodsFor } from "../auth/methods.js";
import { isPasswordPrompt, type Secrets } from "../auth/secrets.js";
import type { Target } from "../config/target.js";
import { NeedsSystemSsh } from "../connection.js";
import type { SshContext } from "../context.js";
import type { Attempt } from "../limits/attempt.js";
import { KeyOffers } from "./key-offers.js";
import type { Reply } from "./login.js";
import type { UserAuth } from "./userauth.js";

/** Takes one connection through the ways of logging in that both sides allow. */
export class Authentication {
  readonly #server: UserAuth;
  readonly #target: Target;
  readonly #identities: Identities;
  readonly #attempt: Attempt;
  readonly #askPass: boolean;
  readonly #onlySsh2: boolean;
  /** Undefined where nothing typed may go to this host. */
  readonly #secrets: Secrets | undefined;
  readonly #forwardedAgent: string | undefined;
  readonly #keys: KeyOffers;
  #offered: readonly string[] = [];
  #triedKeyboard = false;
  #sentPassword = false;

  /** `suspect` is for a host whose key has changed. */
  constructor(
    server: UserAuth,
    { target, identities }: { target: Target; identities: Identities },
    context: SshContext,
    attempt: Attempt,
    suspect: boolean,
  ) {
    const secrets = target.batchMode ? undefined : context.secrets;
    this.#server = server;
    this.#target = target;
    this.#identities = identities;
    this.#attempt = attempt;
    this.#askPass = Boolean(context.config.options.askPass);
    this.#onlySsh2 = context.config.options.transport === "ssh2";
    this.#secrets = suspect ? undefined : secrets;
    this.#forwardedAgent = suspect ? undefined : target.forwardedAgent;
    this.#keys = new KeyOffers(server, target, identities.usable, async (file, data, algorithm) => {
      const key = file.unlock(secrets);
      return signWith(await (file.kind === "plain" ? key : attempt.awaitAnswer(key)), data, algorithm);
    });
  }

  /** Rejects with the refusal. After a success it never settles. */
  async run(): Promise<never> {
    // Only as the first request does this not count against MaxAuthTries.
    let reply: Reply | undefined = await this.#server.ask({
      type: "none",
      forwardedAgent: this.#forwardedAgent,
    });
    for (; reply; reply = await this.#tryNext()) {
      if (reply.kind === "password expired") throw this.#refused(["the password has expired"]);
      if (reply.kind !== "failure") throw new CodedError("EPROTO", "the server answered a login out of turn");
      this.#offered = reply.methods;
      if (reply.partial) {
        this.#keys.startOver();
        this.#triedKeyboard = false;
        this.#sentPassword = false;
      }
    }
    throw await this.#refusal();
  }

  close(): void {
    this.#keys.close();
  }

  async #tryNext(): Promise<Reply | undefined> {
    const open = methodsFor(this.#target).filter((method) => this.#offered.includes(method));
    for (const method of open) {
      const reply = await this.#try(method);
      if (reply) return reply;
    }
    return open.includes("publickey") ? this.#keys.nextWithOtherHash() : undefined;
  }

  /** Undefined if the method has nothing left to try. */
  async #try(method: string): Promise<Reply | undefined> {
    if (method === "publickey") return this.#keys.next();
    const secrets = this.#secrets;
    if (!secrets || this.#sentPassword) return undefined;
    if (method === "password" && this.#askPass) {
      this.#sentPassword = true;
      return this.#server.ask({
        type: "password",
        password: await this.#attempt.awaitSecret(secrets.password()),
      });
    }
    if (method !== "keyboard-interactive" || this.#triedKeyboard) return undefined;
    this.#triedKeyboard = true;
    let reply = await this.#server.ask({ type: "keyboard" });
    while (reply.kind === "prompts")
      reply = await this.#server.ask({
        type: "answers",
        answers: await this.#answer(secrets, reply.prompts),
      });
    return reply;
  }

  async #answer(secrets: Secrets, prompts: readonly Prompt[]): Promise<string[]> {
    const answers: string[] = [];
    for (const { prompt, echo } of prompts) {
      if (isPasswordPrompt(prompt)) {
        if (this.#sentPassword) throw await this.#refusal();
        this.#sentPassword = true;
      }
      answers.push(await this.#attempt.awaitSecret(secrets.answer(prompt, !echo)));
    }
    return answers;
  }

  async #refusal(): Promise<Error> {
    const { foreign, ignored } = this.#identities;
    // Unless the credentials are unknown, these two are met only under --transport=ssh2: ssh has the host from the start.
    if (foreign && !this.#sentPassword) return new NeedsSystemSsh(foreign);
    const kerberos = this.#offered.includes(KERBEROS) ? await kerberosFor(this.#target) : "none";
    if (kerberos !== "none" && kerberos !== "unknown") return new NeedsSystemSsh(`a Kerberos ${kerberos}`);
    if (kerberos === "unknown" && !this.#onlySsh2 && !this.#attempt.sentSecret)
      return new NeedsSystemSsh("a Kerberos ticket that only ssh can look for");
    const advice = await kerberosAdvice(this.#target, this.#offered);
    if (takesOnlyKerberos(this.#offered)) return this.#refused(advice);
    const typed = this.#offered.includes("password") || this.#offered.includes("keyboard-interactive");
    const cures = [...ignored, ...this.#keys.problems];
    if (this.#sentPassword) cures.push("the password was wrong");
    if (cures.length === 0) {
      cures.push(
        `${plural(this.#keys.tried, "key")} tried, and it takes ${printable(this.#offered.join(", "))}`,
      );
      cures.push(typed ? "use -i, ssh-agent, or --ask-pass on a terminal" : "use --user, -i or ssh-agent");
    }
    return this.#refused([...advice, ...cures]);
  }

  #refused(cures: string[]): CodedError {
    return new CodedError("EACCES", `login as ${this.#target.user} was refused: ${cures.join("; ")}`);
  }
}
