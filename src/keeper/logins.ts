import { cached } from "../base/async.js";
import { now } from "../base/clock.js";
import { formatDuration } from "../base/duration.js";
import { formatHost } from "../hosts/host.js";
import { foldSorted } from "../hosts/sorted.js";
import type { HelperChoice } from "../process/seam.js";
import type { ExecutorPool } from "../remote/pool.js";
import type { SshSource } from "../ssh/source.js";

/** Runs that start together, or differ in their settings, each log in. Servers limit an account's logins. */
const MOST_IDLE_FOR_A_NAME = 4;

/** One run's way to one host. It may not be logged in yet, or any more. */
export interface Login {
  readonly source: SshSource;
  readonly pool: ExecutorPool;
  readonly helper: HelperChoice;
}

interface Lease {
  /** The runs that are using it. */
  users: number;
  until: number;
  timer?: NodeJS.Timeout;
  onEnd(): void;
}

/** The logins that runs can borrow. Each is closed once it has been idle for as long as its runs asked. */
export class Logins {
  /** Those that were added last come first. */
  readonly #byName = new Map<string, Login[]>();
  readonly #leases = new Map<Login, Lease>();

  get size(): number {
    return this.#leases.size;
  }

  /** Those that are up. A name is only where to look: the same one may lead anywhere. */
  named(name: string): Login[] {
    return (this.#byName.get(name) ?? []).filter(isUp);
  }

  /** Whoever adds a login is its first user. `onEnd` is called once it has been closed. */
  add(login: Login, onEnd: () => void): void {
    cached(this.#byName, login.source.name, () => []).unshift(login);
    this.#leases.set(login, { users: 1, until: 0, onEnd });
  }

  use(login: Login): void {
    const lease = this.#leases.get(login) as Lease;
    lease.users++;
    clearTimeout(lease.timer);
  }

  release(login: Login, keepMs: number): void {
    const lease = this.#leases.get(login) as Lease;
    lease.until = Math.max(lease.until, now() + keepMs);
    lease.users--;
    // A wrapper is used up by its command.
    if (isUp(login)) void login.pool.warm();
    if (lease.users > 0) return;
    lease.timer = setTimeout(() => this.#close(login), lease.until - now());
    const idle =
      this.#byName.get(login.source.name)?.filter((one) => this.#leases.get(one)?.users === 0) ?? [];
    const wanted = idle.filter(isUp).slice(0, MOST_IDLE_FOR_A_NAME);
    for (const one of idle) if (!wanted.includes(one)) this.#close(one);
  }

  /** For `flux-start --status`. */
  describe(): string[] {
    const groups = new Map<string, Set<string>>();
    for (const [login, { users, until }] of this.#leases) {
      const { pool, name } = login.source;
      if (!pool || !isUp(login)) continue;
      const { user, port } = pool.target;
      const unit = until - now() > 60_000 ? 60_000 : 1000;
      const left = formatDuration(unit * Math.max(1, Math.ceil((until - now()) / unit)));
      const state = users > 0 ? "in use" : `idle, and kept for another ${left}`;
      const label = formatHost({ name, user, port: port === 22 ? undefined : port });
      cached(groups, state, () => new Set<string>()).add(label);
    }
    return [...groups].map(([state, labels]) => `${foldSorted(labels)}: ${state}`);
  }

  #close(login: Login): void {
    const { timer, onEnd } = this.#leases.get(login) as Lease;
    const { name, pool } = login.source;
    clearTimeout(timer);
    this.#leases.delete(login);
    const others = this.#byName.get(name)?.filter((one) => one !== login) ?? [];
    if (others.length > 0) this.#byName.set(name, others);
    else this.#byName.delete(name);
    pool?.close();
    onEnd();
  }
}

function isUp({ source }: Login): boolean {
  return source.state.state === "up";
}
