import { setMaxListeners } from "node:events";
import { ignore } from "../base/async.js";
import { now } from "../base/clock.js";
import { CodedError, codeOf } from "../base/errors.js";
import type { Host } from "../hosts/host.js";
import { Keyring } from "./auth/identities.js";
import { Secrets } from "./auth/secrets.js";
import { type Caller, SshConfig } from "./config/config.js";
import type { Target } from "./config/target.js";
import { CLOSED, type Connection, NeedsSystemSsh } from "./connection.js";
import type { SshContext, SshReporter } from "./context.js";
import { onThisThread } from "./in-process/client.js";
import { InProcessDialer } from "./in-process/dialer.js";
import type { StartLogin } from "./in-process/login.js";
import { HostKeyQuestion } from "./keys/question.js";
import { HostKeys } from "./keys/trust.js";
import type { Limiter } from "./limits/limiter.js";
import { Logins } from "./limits/logins.js";
import type { SshOptions } from "./options.js";
import type { Receipts } from "./receipts.js";
import { Resources } from "./resources.js";
import type { SystemDialer } from "./system/dialer.js";
import {
  chooseTransport,
  type LoginPlan,
  type OpenSshPlan,
  planOpenSsh,
  type Ssh2Plan,
} from "./transport.js";
import { checkWorkers, countWorkers } from "./workers/count.js";

/** Files and agents are read again after a refusal, but not for every host of one run. */
const REREAD_MS = 1000;

/** For logins that more than one run may use. */
export interface Sharing {
  readonly caller?: Caller | undefined;
  /** Whoever gives these closes them. */
  readonly resources?: Resources | undefined;
  /** Other runs may borrow the logins, so each gets a receipt. */
  readonly lends?: boolean | undefined;
  /** Hosts that were silent last time get only a second to greet. */
  readonly hurries?: boolean | undefined;
}

/** Logs in to hosts, choosing the transport for each. */
export class Dialer {
  readonly resources: Resources;
  readonly #sharing: Sharing;
  readonly #context: SshContext;
  readonly #closing = new AbortController();
  readonly #inProcess: InProcessDialer;
  readonly #dialled = new Set<string>();
  #system: Promise<SystemDialer> | undefined;
  #expected: Host[] = [];
  #receipts: Promise<Receipts> | undefined;
  #workerCount = 1;
  #refusedAt: number | undefined;

  constructor(options: SshOptions, reporter: SshReporter, sharing: Sharing = {}) {
    checkWorkers(options.workers);
    const config = new SshConfig(options, sharing.caller);
    const { askPass, prompt } = options;
    if (askPass && !prompt) throw new CodedError("ENOTTY", "--ask-pass needs a terminal to ask on");
    this.#sharing = sharing;
    this.resources = sharing.resources ?? new Resources(reporter.warn);
    this.#context = {
      config,
      reporter,
      logins: new Logins(this.resources.silent, sharing.hurries),
      hostKeys: new HostKeys(reporter.warn),
      keyring: new Keyring(),
      secrets: prompt && new Secrets(prompt),
      question: prompt && new HostKeyQuestion(prompt, () => this.#scanWaitingHosts()),
    };
    setMaxListeners(0, this.#closing.signal);
    const ofJumps = { jumps: this.resources.jumps, receipts: () => this.receipts() };
    this.#inProcess = new InProcessDialer(
      this.#context,
      this.#closing.signal,
      sharing.lends ? ofJumps : undefined,
    );
  }

  get config(): SshConfig {
    return this.#context.config;
  }

  get limiter(): Limiter {
    return this.#context.logins.limiter;
  }

  /** Reads a host's settings, and plans its first login. */
  async resolve(host: Host): Promise<LoginPlan> {
    const { config, reporter } = this.#context;
    const target = await config.resolve(host);
    if (target.askedBecause)
      reporter.note(`${host.name}: settings from ssh -G, because of: ${target.askedBecause}`);
    return this.plan(target);
  }

  async plan(target: Target): Promise<LoginPlan> {
    this.#closing.signal.throwIfAborted();
    if (this.#refusedAt !== undefined && now() - this.#refusedAt > REREAD_MS) {
      this.#refusedAt = undefined;
      this.#context.hostKeys.forgetFiles();
      this.#context.keyring.refresh();
    }
    return chooseTransport(target, this.#context);
  }

  /** Hosts that will be dialled, though perhaps much later, and how many bytes each will be sent. */
  expect(hosts: Host[], bytes: number): void {
    this.#expected = hosts;
    this.#workerCount = countWorkers(this.config.options.workers, hosts.length, bytes);
  }

  async dial(plan: LoginPlan, signal: AbortSignal): Promise<Connection> {
    const receipts = this.#sharing.lends && (await this.receipts());
    this.#closing.signal.throwIfAborted();
    this.#dialled.add(plan.target.id);
    try {
      const login =
        plan.transport === "ssh2" ? this.#dialSsh2(plan, signal) : this.#dialOpenSsh(plan, signal);
      return await (receipts ? receipts.issue(plan, login) : login);
    } catch (error) {
      if (codeOf(error) === "EKEYREJECTED" || codeOf(error) === "EACCES") this.#refusedAt ??= now();
      throw error;
    }
  }

  receipts(): Promise<Receipts> {
    this.#receipts ??= import("./receipts.js").then(({ Receipts }) => new Receipts(this.#context));
    return this.#receipts;
  }

  /** Makes no more logins, and forgets what they took. The connections stay. */
  retire(): void {
    this.#closing.abort(CLOSED);
    this.#context.config.close();
    this.#context.keyring.close();
    this.#context.secrets?.forget();
    this.#context.hostKeys.forgetFiles();
  }

  close(): void {
    this.retire();
    this.#inProcess.close();
    this.#system?.then((system) => system.close(), ignore);
    if (!this.#sharing.resources) this.resources.close();
  }

  async #dialSsh2({ target, identities }: Ssh2Plan, signal: AbortSignal): Promise<Connection> {
    try {
      const connection = await this.#inProcess.dial(
        target,
        identities,
        signal,
        await this.#starterFor(target),
      );
      this.#note(target, "logged in, transport ssh2, as nothing needs the system's ssh");
      return connection;
    } catch (error) {
      if (!(error instanceof NeedsSystemSsh)) throw error;
      return this.#dialOpenSsh(await planOpenSsh(target, error.message, this.#context), signal);
    }
  }

  async #starterFor({ jump, proxyCommand }: Target): Promise<StartLogin<Connection>> {
    if (this.#workerCount === 1 || jump || proxyCommand || this.#closing.signal.aborted) return onThisThread;
    return (await this.resources.workers()).provide(this.#workerCount, this.#context.reporter);
  }

  async #dialOpenSsh({ target, reason }: OpenSshPlan, signal: AbortSignal): Promise<Connection> {
    this.#note(target, `transport openssh, because of: ${reason}`);
    this.#system ??= import("./system/dialer.js").then(({ SystemDialer }) => new SystemDialer(this.#context));
    return (await this.#system).dial(target, signal);
  }

  #note({ host, user, hostname, port }: Target, text: string): void {
    this.#context.reporter.note(`${host.name}: ${user}@${hostname} port ${port}: ${text}`);
  }

  /** Looks at the keys of hosts whose turn has not come, so that one question covers a rolling run too. */
  async #scanWaitingHosts(): Promise<void> {
    const scanKey = async (host: Host): Promise<void> => {
      const { transport, target } = await this.resolve(host);
      if (transport === "ssh2" && !this.#dialled.has(target.id)) await this.#inProcess.scanKey(target);
    };
    // Not waited for: a host behind an unknown jump host can be looked at only after the answer.
    for (const host of this.#expected.splice(0)) scanKey(host).catch(ignore);
    await this.#context.logins.idle();
  }
}
