import { unlessAborted } from "../base/async.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import type { Host } from "../hosts/host.js";
import type { RankState } from "../process/seam.js";
import type { SessionRequest, SessionSource } from "../session/session.js";
import { HostPool, type PoolServices } from "./pool.js";
import type { LoginPlan } from "./transport.js";

/** One host as a source of sessions. Its configuration is resolved on first use, which may take a run of ssh. */
export class SshSource implements SessionSource {
  readonly closesIdle = true;
  pool: HostPool | undefined;
  readonly #host: Host;
  readonly #services: PoolServices;
  #resolving: Promise<[HostPool, LoginPlan]> | undefined;
  #failure: unknown;

  constructor(host: Host, services: PoolServices) {
    this.#host = host;
    this.#services = services;
  }

  get name(): string {
    return this.#host.name;
  }

  get patienceMs(): number | undefined {
    return this.pool?.patienceMs;
  }

  get state(): RankState {
    return (
      this.pool?.state ??
      (this.#failure ? { state: "down", reason: causeOf(this.#failure) } : { state: "idle" })
    );
  }

  async open<T>(request: SessionRequest<T>): Promise<T> {
    const fresh = !this.pool;
    this.#resolving ??= this.#resolve();
    const [pool, plan] = await unlessAborted(this.#resolving, request.signal);
    return pool.open(request, fresh ? plan : undefined).catch((error) => {
      if (!this.#host.portMayBeCount || pool.state.state !== "down" || pool.state.refused) throw error;
      const doubt = "If the number after the colon is MPICH's count of processes, give --hostfile-format=mpi";
      throw new CodedError(codeOf(error) ?? "EIO", `${causeOf(error).replace(/[^?.]$/, "$&.")} ${doubt}`);
    });
  }

  /** Returns a test of whether another source is logged in just as this one would be. */
  async testOfLogins(signal: AbortSignal): Promise<(other: SshSource) => boolean> {
    this.#resolving ??= this.#resolve();
    const [, plan] = await unlessAborted(this.#resolving, signal);
    const isAsGood = await unlessAborted((await this.#services.dialer.receipts()).testFor(plan), signal);
    return ({ pool }) => pool?.state.state === "up" && [...pool.connections].every(isAsGood);
  }

  async #resolve(): Promise<[HostPool, LoginPlan]> {
    try {
      if (this.#host.refusal) throw new CodedError("ENOTSUP", this.#host.refusal);
      const plan = await this.#services.dialer.resolve(this.#host);
      this.pool = new HostPool(plan.target, this.#services);
      return [this.pool, plan];
    } catch (error) {
      this.#failure = error;
      this.#resolving = undefined;
      throw error;
    }
  }
}
