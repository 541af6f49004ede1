import { setMaxListeners } from "node:events";
import { ignore, unlessAborted } from "../base/async.js";
import { LONGEST_MS } from "../base/duration.js";
import { CodedError, causeOf, codeOf } from "../base/errors.js";
import { shellQuote } from "../base/text.js";
import type { DescriptorBudget } from "../process/descriptors.js";
import type { RankState, Reporter } from "../process/seam.js";
import { Shell } from "../wrapper/shell.js";
import type { Target } from "./config/target.js";
import type { Connection } from "./connection.js";
import { Deadline } from "./deadline.js";
import type { Dialer } from "./dialer.js";

export interface PoolServices {
  readonly dialer: Dialer;
  readonly budget: DescriptorBudget;
  readonly reporter: Reporter;
  /** Keep a connection that has no sessions, for the next command. */
  readonly reuse: boolean;
  /** Closes idle connections, of any host, because descriptors are short. */
  reclaim(): void;
}

/** A connection, or the attempt at one. */
interface Link {
  readonly connection: Promise<Connection>;
  readonly abort: AbortController;
  /** Shells that are open, being opened, or waiting for the login. */
  load: number;
  /** Requests for a shell that the server has yet to answer. */
  readonly opening: Set<Promise<unknown>>;
  /** Shells that the server has granted and are still open. */
  granted: number;
  up: boolean;
}

/** One host's connections: a single one, and more only when the server limits sessions. */
export class HostPool {
  readonly #target: Target;
  readonly #services: PoolServices;
  readonly #links = new Set<Link>();
  #sessionLimit = Infinity;
  #mostGranted = 0;
  #failure: unknown;

  constructor(target: Target, services: PoolServices) {
    this.#target = target;
    this.#services = services;
  }

  get state(): RankState {
    if ([...this.#links].some((link) => link.up)) return { state: "up" };
    if (this.#failure === undefined) return { state: "idle" };
    return { state: "down", reason: causeOf(this.#failure), refused: codeOf(this.#failure) === "EACCES" };
  }

  /** No command has been sent when this fails, so it may try again by itself. */
  async openShell(signal: AbortSignal, urgent: boolean): Promise<Shell> {
    for (let redials = 0; ; ) {
      const link = [...this.#links].find(({ load }) => load < this.#sessionLimit) ?? this.#addLink(urgent);
      const wasUp = link.up;
      link.load++;
      try {
        const shell = await this.#openOn(await unlessAborted(link.connection, signal), link, signal);
        void shell.closed.then(() => this.#release(link));
        return shell;
      } catch (error) {
        const full = codeOf(error) === "EBUSY" && link.load > 1;
        if (full) this.#sessionLimit = Math.max(1, Math.min(this.#mostGranted, link.load - 1));
        // A kept connection may have died unnoticed, as when its host was rebooted.
        const stale = wasUp && /^(ECONNRESET|EBUSY)$/.test(codeOf(error) ?? "") && !full && redials++ === 0;
        this.#release(link, stale);
        if (signal.aborted || !(full || stale)) throw error;
      }
    }
  }

  closeIdle(): void {
    for (const link of this.#links) if (link.load === 0) this.#drop(link);
  }

  close(): void {
    for (const link of this.#links) this.#drop(link);
  }

  async #openOn(connection: Connection, link: Link, signal: AbortSignal): Promise<Shell> {
    const deadline = new Deadline(this.#target.timeoutMs, "waiting for a shell", signal);
    const open = (): Promise<Shell> =>
      Shell.open({
        signal: deadline.signal,
        origin: connection,
        // An automounter may take its time, and giving up now leaves it unknown whether the command ran.
        launchLimitMs: Math.min(6 * this.#target.timeoutMs, LONGEST_MS),
        onGreeting: (text) =>
          this.#services.reporter.note(`${this.#target.host.name}: the login printed: ${text}`),
        start: async (argv) => {
          const opening = connection.openSession(`exec ${argv.map(shellQuote).join(" ")}`);
          return unlessAborted(opening, deadline.signal, (late) => late.close());
        },
      });
    const request = (): Promise<Shell> => {
      const granted = open().then((shell) => {
        this.#mostGranted = Math.max(this.#mostGranted, ++link.granted);
        void shell.closed.then(() => link.granted--);
        return shell;
      });
      link.opening.add(granted);
      return granted.finally(() => link.opening.delete(granted));
    };
    try {
      return await request().catch(async (error) => {
        if (codeOf(error) !== "EBUSY") throw error;
        // The others' answers show the limit. sshd frees a session a moment after its end, so ask once more.
        await unlessAborted(Promise.allSettled(link.opening), deadline.signal);
        return request();
      });
    } finally {
      deadline.clear();
    }
  }

  #addLink(urgent: boolean): Link {
    const abort = new AbortController();
    setMaxListeners(0, abort.signal);
    const link = {
      connection: this.#connect(abort.signal, urgent),
      abort,
      load: 0,
      opening: new Set<Promise<unknown>>(),
      granted: 0,
      up: false,
    };
    this.#links.add(link);
    const forget = (cause: unknown): void => {
      this.#links.delete(link);
      if (!abort.signal.aborted) this.#failure = cause;
    };
    link.connection.then((connection) => {
      link.up = true;
      this.#failure = undefined;
      void connection.closed.then(forget);
    }, forget);
    return link;
  }

  async #connect(signal: AbortSignal, urgent: boolean): Promise<Connection> {
    const { dialer, budget, reclaim } = this.#services;
    const count = await dialer.descriptorsFor(this.#target);
    if (!budget.fits(count)) reclaim();
    const giveBack = urgent ? ignore : await budget.take(count, signal);
    try {
      const connection = await dialer.dial(this.#target, signal);
      void connection.closed.then(giveBack);
      return connection;
    } catch (error) {
      giveBack();
      throw error;
    }
  }

  #release(link: Link, broken = false): void {
    const { reuse, budget } = this.#services;
    if (broken) this.#links.delete(link);
    if (--link.load === 0 && (!this.#links.has(link) || !link.up || !reuse || budget.contended))
      this.#drop(link);
  }

  #drop(link: Link): void {
    this.#links.delete(link);
    link.abort.abort(new CodedError("ECANCELED", "the connection was closed"));
    link.connection.then((connection) => connection.close(), ignore);
  }
}
