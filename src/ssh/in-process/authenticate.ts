import { execFile } from "node:child_process";
import type { AnyAuthMethod, AuthHandlerMiddleware, BaseAgent, ParsedKey, Prompt } from "ssh2";
import { CodedError, causeOf } from "../../base/errors.js";
import { plural, printable } from "../../base/text.js";
import { isOn, type Target } from "../config/target.js";
import { NeedsSystemSsh } from "../connection.js";
import type { SshContext } from "../context.js";
import type { Deadline } from "../deadline.js";
import { Agent } from "../login/agent.js";
import type { Identities, Identity } from "../login/identities.js";
import { signWith } from "../login/key-file.js";
import { isPasswordPrompt, type Secrets } from "../login/secrets.js";
import { loadSsh2 } from "./ssh2.js";

const publicKeys = new WeakMap<Buffer, ParsedKey>();
let kerberosTicket: Promise<boolean> | undefined;

/** Takes one connection through the ways of logging in: keys, then what a person can type. */
export class Authentication {
  /** A secret must not go to a host whose key has changed. */
  suspect = false;
  readonly #target: Target;
  readonly #identities: Identities;
  readonly #context: SshContext;
  readonly #deadline: Deadline;
  readonly #fail: (error: Error) => void;
  readonly #obstacles = new Set<string>();
  #offered: readonly string[] = [];
  #sentPassword = false;

  constructor(
    target: Target,
    identities: Identities,
    context: SshContext,
    deadline: Deadline,
    fail: (error: Error) => void,
  ) {
    this.#target = target;
    this.#identities = identities;
    this.#context = context;
    this.#deadline = deadline;
    this.#fail = fail;
  }

  handler(): AuthHandlerMiddleware {
    const steps = this.#steps();
    return (offered, _partial, next) => {
      this.#offered = offered ?? this.#offered;
      steps
        .next()
        .then(({ value }) => value && next(value))
        .catch(this.#fail);
    };
  }

  async *#steps(): AsyncGenerator<AnyAuthMethod, void> {
    const username = this.#target.user;
    const keys = this.#allows("publickey") ? this.#identities.usable : [];
    for (const identity of keys) yield { type: "agent", username, agent: this.#signer(identity) };
    // After a key, ssh2 does not pass on which methods are left; this asks.
    yield { type: "none", username };

    const { askPass } = this.#context.config.options;
    const secrets = this.suspect ? undefined : this.#secrets();
    if (secrets && this.#isOpen("keyboard-interactive", "kbdinteractiveauthentication")) {
      const prompt = (
        _name: string,
        _text: string,
        _language: string,
        prompts: Prompt[],
        finish: (answers: string[]) => void,
      ) => void this.#answer(secrets, prompts).then(finish).catch(this.#fail);
      yield { type: "keyboard-interactive", username, prompt };
    }
    if (secrets && askPass && !this.#sentPassword && this.#isOpen("password", "passwordauthentication")) {
      this.#sentPassword = true;
      yield { type: "password", username, password: await this.#deadline.suspend(secrets.password()) };
    }
    throw await this.#refusal(keys.length);
  }

  #secrets(): Secrets | undefined {
    return isOn(this.#target, "batchmode", false) ? undefined : this.#context.secrets;
  }

  #allows(method: string): boolean {
    return this.#target.settings.first("preferredauthentications")?.split(",").includes(method) ?? true;
  }

  #isOpen(method: string, keyword: string, byDefault = true): boolean {
    return this.#offered.includes(method) && this.#allows(method) && isOn(this.#target, keyword, byDefault);
  }

  async #answer(secrets: Secrets, prompts: Prompt[]): Promise<string[]> {
    const answers: string[] = [];
    for (const { prompt, echo } of prompts) {
      if (isPasswordPrompt(prompt)) {
        if (this.#sentPassword) throw await this.#refusal(0);
        this.#sentPassword = true;
      }
      answers.push(await this.#deadline.suspend(secrets.answer(prompt, !echo)));
    }
    return answers;
  }

  /** An agent of one key is ssh2's only way to sign later, which an encrypted key needs. */
  #signer({ blob, algorithm, holder }: Identity): BaseAgent {
    const { BaseAgent, parseKey } = loadSsh2();
    const parsed = publicKeys.get(blob) ?? (parseKey(blob) as ParsedKey);
    publicKeys.set(blob, parsed);
    // Under its algorithm's name an RSA key is tried once; under its own, once for each hash.
    const key: ParsedKey = Object.create(parsed, {
      type: { value: algorithm },
      signAtOnce: { value: !(holder instanceof Agent) && holder.kind === "plain" },
    });
    const sign = async (data: Buffer): Promise<Buffer> =>
      holder instanceof Agent
        ? holder.sign(blob, data, algorithm)
        : signWith(await this.#deadline.suspend(holder.unlock(this.#secrets())), data, algorithm);
    return Object.assign(Object.create(BaseAgent.prototype), {
      getIdentities: (done: (error: undefined, keys: ParsedKey[]) => void) => done(undefined, [key]),
      sign: (
        _key: unknown,
        data: Buffer,
        _options: unknown,
        done: (error?: Error, signature?: Buffer) => void,
      ) => {
        const skip = (error: unknown): void => {
          this.#obstacles.add(causeOf(error));
          done(new Error("not signed"));
        };
        sign(data)
          .then((signature) => done(undefined, signature), skip)
          .catch(this.#fail);
      },
    });
  }

  async #refusal(keys: number): Promise<Error> {
    if (this.#identities.foreign && !this.#sentPassword) return new NeedsSystemSsh(this.#identities.foreign);
    if (this.#isOpen("gssapi-with-mic", "gssapiauthentication", false) && (await hasKerberosTicket())) {
      return new NeedsSystemSsh("Kerberos");
    }
    const typed = this.#offered.includes("password") || this.#offered.includes("keyboard-interactive");
    const cures = [...this.#obstacles];
    if (this.#sentPassword) cures.push("the password was wrong");
    if (cures.length === 0) {
      cures.push(`${plural(keys, "key")} tried, and it takes ${printable(this.#offered.join(", "))}`);
      cures.push(typed ? "use -i, ssh-agent, or --ask-pass on a terminal" : "use --user, -i or ssh-agent");
    }
    return new CodedError("EACCES", `login as ${this.#target.user} was refused: ${cures.join("; ")}`);
  }
}

function hasKerberosTicket(): Promise<boolean> {
  kerberosTicket ??= new Promise((resolve) => execFile("klist", ["-s"], (error) => resolve(!error)));
  return kerberosTicket;
}
