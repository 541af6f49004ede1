import { setMaxListeners } from "node:events";
import { ignore, unlessAborted } from "../base/async.js";
import { causeOf, codeOf } from "../base/errors.js";
import { shellQuote } from "../base/text.js";
import type { DescriptorBudget } from "../process/descriptors.js";
import type { RankState } from "../process/seam.js";
import type { SessionRequest } from "../session/session.js";
import type { Target } from "./config/target.js";
import { CLOSED, type Connection } from "./connection.js";
import type { Dialer } from "./dialer.js";
import { Deadline } from "./limits/deadline.js";
import { descriptorsFor, type LoginPlan } from "./transport.js";

export interface PoolServices {
  readonly dialer: Dialer;
  readonly budget: DescriptorBudget;
  /** Keep a connection that has no sessions, for the next command. */
  reuse: boolean;
  /** Closes idle connections, of any host, because descriptors are short. */
  reclaim(): void;
}

/** A connection, or the attempt at one. */
interface Slot {
  readonly connection: Promise<Connection>;
  readonly abort: AbortController;
  /** Sessions that are open, being opened, or waiting for the login. */
  load: number;
  /** Requests for a session that the server has yet to answer. */
  readonly opening: Set<Promise<unknown>>;
  /** Sessions that the server has granted and are still open. */
  granted: number;
  up: boolean;
  dropped: boolean;
}

/** A session was late, perhaps only because of all the others. Nothing was sent that cannot be sent again. */
class RetrySession extends Error {}

/** One host's connections: a single one, and more only when the server limits sessions. */
export class HostPool {
  readonly target: Target;
  /** All that are open, also those that take no more sessions. */
  readonly connections = new Set<Connection>();
  readonly #services: PoolServices;
  readonly #slots = new Set<Slot>();
  #sessionLimit = Infinity;
  #mostGranted = 0;
  #failure: unknown;

  constructor(target: Target, services: PoolServices) {
    this.target = target;
    this.#services = services;
  }

  get patienceMs(): number {
    return this.target.timeoutMs;
  }

  get state(): RankState {
    if ([...this.#slots].some((slot) => slot.up)) return { state: "up" };
    if (this.#failure === undefined) return { state: "idle" };
    return { state: "down", reason: causeOf(this.#failure), refused: codeOf(this.#failure) === "EACCES" };
  }

  /** `plan` is for a caller who has just made one. */
  async open<T>(request: SessionRequest<T>, plan?: LoginPlan): Promise<T> {
    const { signal, urgent = false } = request;
    for (let [redials, retries] = [0, 0]; ; ) {
      const slot =
        [...this.#slots].find(({ load }) => load < this.#sessionLimit) ?? this.#addSlot(urgent, plan);
      const wasUp = slot.up;
      slot.load++;
      try {
        return await this.#openOn(await unlessAborted(slot.connection, signal), slot, request, retries);
      } catch (error) {
        if (error instanceof RetrySession) {
          retries++;
          this.#release(slot);
          continue;
        }
        const full = codeOf(error) === "EBUSY" && slot.load > 1;
        if (full) this.#sessionLimit = Math.max(1, Math.min(this.#mostGranted, slot.load - 1));
        // A kept connection may have died unnoticed, as when its host was rebooted.
        const stale = wasUp && /^(ECONNRESET|EBUSY)$/.test(codeOf(error) ?? "") && !full && redials++ === 0;
        this.#release(slot, stale);
        if (signal.aborted || !(full || stale)) throw error;
      }
    }
  }

  closeIdle(): void {
    for (const slot of this.#slots) if (slot.load === 0) this.#drop(slot);
  }

  close(): void {
    for (const slot of this.#slots) this.#drop(slot);
  }

  /** The slot is released when the session closes. After a failure, that is left to the caller. */
  async #openOn<T>(
    connection: Connection,
    slot: Slot,
    { argv, signal, greet, urgent }: SessionRequest<T>,
    retries: number,
  ): Promise<T> {
    const { limiter } = this.#services.dialer;
    const step = { target: this.target, kind: "session", retries } as const;
    const place = urgent ? undefined : await limiter.enter(step, signal);
    const deadline = new Deadline(this.target.timeoutMs, "waiting for a shell", signal);
    const open = async (): Promise<T> => {
      const opening = connection.openSession(`exec ${argv.map(shellQuote).join(" ")}`);
      const session = await unlessAborted(opening, deadline.signal, (late) => late.close());
      // With the system's ssh, only the program's first words show that the server granted the session.
      const greeted = await greet(session, deadline.signal).catch((error) => {
        session.close();
        throw error;
      });
      this.#mostGranted = Math.max(this.#mostGranted, ++slot.granted);
      void session.closed.then(() => {
        slot.granted--;
        this.#release(slot);
      });
      return greeted;
    };
    const ask = (): Promise<T> => {
      const granted = open();
      slot.opening.add(granted);
      return granted.finally(() => slot.opening.delete(granted));
    };
    try {
      const opened = await ask().catch(async (error) => {
        if (codeOf(error) !== "EBUSY") throw error;
        // The others' answers show the limit. sshd frees a session a moment after its end, so ask once more.
        await unlessAborted(Promise.allSettled(slot.opening), deadline.signal);
        return ask();
      });
      if (place) limiter.finish(place);
      return opened;
    } catch (error) {
      // By the deadline and not by the error, as `greet` blames whatever it was waiting for, such as Python.
      throw deadline.expired && place && (await limiter.timeOut(place)) ? new RetrySession() : error;
    } finally {
      if (place) limiter.leave(place);
      deadline.clear();
    }
  }

  #addSlot(urgent: boolean, plan?: LoginPlan): Slot {
    const abort = new AbortController();
    setMaxListeners(0, abort.signal);
    const slot = {
      connection: this.#connect(abort.signal, urgent, plan),
      abort,
      load: 0,
      opening: new Set<Promise<unknown>>(),
      granted: 0,
      up: false,
      dropped: false,
    };
    this.#slots.add(slot);
    const forget = (cause: unknown): void => {
      this.#slots.delete(slot);
      if (!slot.dropped) this.#failure = cause;
    };
    slot.connection.then((connection) => {
      slot.up = true;
      this.#failure = undefined;
      void connection.closed.then(forget);
    }, forget);
    return slot;
  }

  async #connect(signal: AbortSignal, urgent: boolean, given?: LoginPlan): Promise<Connection> {
    const { dialer, budget, reclaim } = this.#services;
    const plan = given ?? (await dialer.plan(this.target));
    const count = descriptorsFor(plan);
    const waits = budget.contended || !budget.fits(count);
    if (!budget.fits(count)) reclaim();
    const giveBack = urgent ? ignore : await budget.take(count, signal);
    try {
      // A wait for descriptors lasts as long as other hosts' commands, which a certificate or a ticket may not.
      const connection = await dialer.dial(waits ? await dialer.plan(this.target) : plan, signal);
      this.connections.add(connection);
      void connection.closed.then(() => {
        this.connections.delete(connection);
        giveBack();
      });
      return connection;
    } catch (error) {
      giveBack();
      throw error;
    }
  }

  #release(slot: Slot, broken = false): void {
    const { reuse, budget } = this.#services;
    if (broken) this.#slots.delete(slot);
    if (--slot.load > 0) return;
    if (!this.#slots.has(slot) || !slot.up) this.#drop(slot);
    // Not at once: a caller whose program did not suit the host is about to ask for another.
    else setImmediate(() => slot.load === 0 && (!reuse || budget.contended) && this.#drop(slot));
  }

  #drop(slot: Slot): void {
    this.#slots.delete(slot);
    slot.dropped = true;
    if (!slot.up) slot.abort.abort(CLOSED);
    slot.connection.then((connection) => connection.close(), ignore);
  }
}
