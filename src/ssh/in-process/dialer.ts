import type { Duplex } from "node:stream";
import { cached, ignore, onAbort, unlessAborted } from "../../base/async.js";
import { CodedError, causeOf } from "../../base/errors.js";
import { formatHost } from "../../hosts/host.js";
import { type Identities, NO_IDENTITIES } from "../auth/identities.js";
import type { Target } from "../config/target.js";
import { NeedsSystemSsh } from "../connection.js";
import type { SshContext } from "../context.js";
import type { SharedJumps } from "../jumps.js";
import { UNKNOWN_KEY, untrusted, warnOfChange } from "../keys/trust.js";
import { fingerprint } from "../keys/wire.js";
import type { Receipts } from "../receipts.js";
import { onThisThread, Ssh2Login } from "./client.js";
import type { Ssh2Connection } from "./connection.js";
import { type Handshake, shakeHands } from "./handshake.js";
import type { StartLogin } from "./login.js";
import { dialProxyCommand } from "./socket.js";

const ANSWER_MS = 2000;

/** Ends a handshake so that something can be done about the key before the next. */
class KeySeen extends Error {
  readonly key: Buffer | undefined;

  constructor(key?: Buffer) {
    super("the host key has to be settled first");
    this.key = key;
  }
}

/** For jump hosts whose logins other runs may use too. */
export interface JumpSharing {
  readonly jumps: SharedJumps;
  receipts(): Promise<Receipts>;
}

/** Logs in with ssh2, through jump hosts, and settles host keys on the way. */
export class InProcessDialer {
  readonly #context: SshContext;
  readonly #closing: AbortSignal;
  /** One connection to each jump host, shared by all the hosts behind it. */
  readonly #jumps = new Map<string, Promise<Ssh2Connection>>();
  readonly #sharing: JumpSharing | undefined;

  constructor(context: SshContext, closing: AbortSignal, sharing?: JumpSharing) {
    this.#sharing = sharing;
    this.#context = context;
    this.#closing = closing;
  }

  /** `direct` starts the login where that needs only a socket. Links through other hosts or programs are this thread's. */
  async dial<C>(
    target: Target,
    identities: Identities,
    signal: AbortSignal,
    direct: StartLogin<C>,
  ): Promise<C | Ssh2Connection> {
    for (let thorough = false; ; thorough = true) {
      const hostKeyAlgorithms = this.#context.hostKeys.algorithmsFor(target, thorough);
      const verify = (key: Buffer) => this.#verify(target, key, thorough);
      try {
        return await this.#attempt({ target, identities, hostKeyAlgorithms, verify }, signal, direct);
      } catch (error) {
        if (!(error instanceof KeySeen)) throw error;
        if (error.key) await unlessAborted(this.#ask(target, error.key), signal);
      }
    }
  }

  /** Adds a host to the coming question if its key is unknown, without logging in. */
  async scanKey(target: Target): Promise<void> {
    if (!this.#mayAsk(target) || this.#context.hostKeys.keysOf(target, true).length > 0) return;
    const verify = (key: Buffer): never => {
      if (this.#context.hostKeys.judge(target, key).kind === "unknown") this.#ask(target, key).catch(ignore);
      throw new KeySeen();
    };
    const handshake = {
      target,
      identities: NO_IDENTITIES,
      hostKeyAlgorithms: target.algorithms.hostKey,
      verify,
    };
    await this.#attempt(handshake, this.#closing, onThisThread).catch(ignore);
  }

  close(): void {
    if (this.#sharing) return;
    for (const jump of this.#jumps.values()) jump.then((connection) => connection.close(), ignore);
  }

  async #attempt<C>(
    handshake: Handshake,
    signal: AbortSignal,
    direct: StartLogin<C>,
  ): Promise<C | Ssh2Connection> {
    const { target } = handshake;
    const context = this.#context;
    // Before taking a turn, or the hosts behind a jump host could hold all the turns while it waits for one.
    const jump = target.jump && (await unlessAborted(this.#jumpVia(target.jump), signal));
    const connection = await context.logins.run<C | Ssh2Connection>(target, signal, async (attempt) => {
      let link: Duplex;
      if (jump) {
        const opening = jump.openTcp(target.hostname, target.port);
        link = await unlessAborted(opening, attempt.deadline.signal, (late) => late.destroy());
        if (this.#sharing) link.once("close", this.#sharing.jumps.hold(jump));
      } else if (target.proxyCommand)
        link = dialProxyCommand(target.proxyCommand, { target, attempt, context });
      else return shakeHands(direct, handshake, attempt, context);
      return shakeHands(
        (settings, listener) => new Ssh2Login(settings, listener, link),
        handshake,
        attempt,
        context,
      );
    });
    if (jump) (await this.#sharing?.receipts())?.noteJump(connection as Ssh2Connection, jump);
    return connection;
  }

  #jumpVia(jump: Target): Promise<Ssh2Connection> {
    return cached(this.#jumps, jump.id, async () => {
      try {
        const identities = await this.#context.keyring.identitiesFor(jump);
        const connection = await this.#logInToJump(jump, identities);
        void connection.closed.then(() => this.#jumps.delete(jump.id));
        return connection;
      } catch (error) {
        if (error instanceof NeedsSystemSsh) throw error;
        // The failure stands for a while, so that a rolling run does not repeat a refused login for each host.
        setTimeout(() => this.#jumps.delete(jump.id), jump.timeoutMs).unref();
        const code = error instanceof CodedError && error.code !== "EAGAIN" ? error.code : "EHOSTUNREACH";
        throw new CodedError(code, `jump host ${formatHost(jump.host)}: ${causeOf(error)}`);
      }
    });
  }

  async #logInToJump(target: Target, identities: Identities): Promise<Ssh2Connection> {
    const dial = (): Promise<Ssh2Connection> => this.dial(target, identities, this.#closing, onThisThread);
    if (!this.#sharing) return dial();
    const { jumps } = this.#sharing;
    const [receipts, plan] = [
      await this.#sharing.receipts(),
      { transport: "ssh2", target, identities } as const,
    ];
    const isAsGood = await receipts.testFor(plan);
    const kept = jumps.connections.findLast(isAsGood) as Ssh2Connection | undefined;
    // It may have died unnoticed, and the hosts behind it would get the blame.
    const connection =
      kept && (await kept.answersWithin(ANSWER_MS)) ? kept : await receipts.issue(plan, dial());
    onAbort(this.#closing, jumps.hold(connection));
    return connection;
  }

  #verify(target: Target, key: Buffer, thorough: boolean): "trusted" | "suspect" {
    const { hostKeys, reporter } = this.#context;
    // A copy, as it may be part of a worker's whole batch.
    hostKeys.shown.set(target.id, Buffer.from(key));
    const verdict = hostKeys.judge(target, key);
    if (verdict.kind === "trusted") return "trusted";
    if (verdict.kind === "unknown") {
      if (this.#mayAsk(target)) throw new KeySeen(key);
      if (target.strictness === "yes" || target.strictness === "ask") throw untrusted(UNKNOWN_KEY);
      hostKeys.accept(target, key);
      reporter.note(`${target.host.name}: accepted the new host key ${fingerprint(key)}`);
      return "trusted";
    }
    if (verdict.kind === "other type" && !thorough) throw new KeySeen();
    if (target.strictness !== "no") throw verdict.error;
    warnOfChange(target, verdict.error.message, reporter.alert);
    return "suspect";
  }

  #mayAsk(target: Target): boolean {
    return target.strictness === "ask" && this.#context.question !== undefined && !target.batchMode;
  }

  async #ask(target: Target, key: Buffer): Promise<void> {
    const name = formatHost({ ...target.host, user: undefined });
    if (!(await this.#context.question?.ask(name, fingerprint(key))))
      throw untrusted("its host key was not accepted");
    this.#context.hostKeys.accept(target, key);
  }
}
