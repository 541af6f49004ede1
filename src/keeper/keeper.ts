import type { Server, Socket } from "node:net";
import { deferred, ignore } from "../base/async.js";
import { now } from "../base/clock.js";
import { causeOf } from "../base/errors.js";
import { listenPrivately } from "../base/sockets.js";
import type { RemoteInstance } from "../remote/instance.js";
import type { SshFleet } from "../ssh/fleet.js";
import { REMEMBERED_MS } from "../ssh/limits/silent-hosts.js";
import { Resources } from "../ssh/resources.js";
import { Borrower } from "./borrower.js";
import { findIdentity } from "./identity.js";
import { Logins } from "./logins.js";
import type { FromKeeper, Opening, ToKeeper } from "./messages.js";
import { ServedRun } from "./served-run.js";
import { Wire } from "./wire.js";

/** How long a new keeper waits for the run that started it, which may have chosen another. */
const FIRST_RUN_MS = 3000;

/** Lends logins to the runs that connect to its socket. Whoever can reach that is its owner. */
export class Keeper {
  readonly identity = findIdentity();
  readonly #stopped = deferred();
  readonly stopped = this.#stopped.promise;
  readonly #logins = new Logins();
  readonly #resources: Resources;
  readonly #wires = new Set<Wire<FromKeeper, ToKeeper>>();
  readonly #borrowers = new Set<Borrower>();
  /** It is part of a flux-start, and makes no logins for others. */
  readonly #onlyLends: boolean;
  #server: Server | undefined;
  /** With neither runs nor logins, it stays until then. */
  #staysUntil = now() + FIRST_RUN_MS;
  #timer: NodeJS.Timeout | undefined;

  /** Given a flux-start's hosts, it lends the logins of those. */
  constructor(own?: { fleet: SshFleet; instance: RemoteInstance }) {
    this.#onlyLends = own !== undefined;
    this.#resources = own?.fleet.dialer.resources ?? new Resources((text) => this.#warnAll(text));
    if (!own) return;
    const { fleet, instance } = own;
    const ranks = new Map(fleet.inventory.hosts.map((_, rank) => [fleet.sourceOf(rank), rank]));
    for (const [source, rank] of ranks)
      this.#logins.add({ source, pool: instance.poolOf(rank), helper: instance.helper }, ignore);
  }

  async listen(path: string): Promise<void> {
    this.#server = await listenPrivately(path, (socket) => this.#accept(socket));
    this.#stopIfIdle();
  }

  /** Its runs lose their commands, and the hosts end those. */
  stop(): void {
    this.#server?.close();
    this.#server = undefined;
    clearTimeout(this.#timer);
    for (const wire of this.#wires) wire.close();
    if (!this.#onlyLends) {
      for (const { fleet } of this.#borrowers) fleet.close();
      this.#resources.close();
    }
    // The logouts leave in the next turn of the event loop.
    setImmediate(() => setImmediate(this.#stopped.resolve));
  }

  #accept(socket: Socket): void {
    const wire = new Wire<FromKeeper, ToKeeper>(socket);
    this.#wires.add(wire);
    wire.onMessage = (first) => {
      if (first.type === "open") this.#open(wire, first);
      else if (first.type === "stop" && !this.#onlyLends) this.stop();
      else wire.end({ type: "status", pid: process.pid, lines: this.#logins.describe() });
    };
    void wire.closed.then(() => {
      this.#wires.delete(wire);
      setImmediate(() => this.#stopIfIdle());
    });
  }

  #open(wire: Wire<FromKeeper, ToKeeper>, opening: Opening): void {
    const { identity, keepMs = 0 } = opening;
    const { silent } = this.#resources;
    try {
      if (identity !== this.identity)
        throw new Error(
          "they are another version's, or were made with another HOME, ssh, group, ulimit or namespace",
        );
      for (const id of opening.silent) if (!silent.has(id)) silent.add(id);
      const asked = this.#onlyLends ? { ...opening, keepMs: undefined } : opening;
      new ServedRun(wire, opening, (contact) => {
        const onChange = (): void => {
          if (borrower.fleet.closed) this.#borrowers.delete(borrower);
          this.#stopIfIdle();
        };
        const borrower = new Borrower(asked, contact, this.#logins, this.#resources, onChange);
        this.#borrowers.add(borrower);
        return borrower;
      });
    } catch (error) {
      wire.end({ type: "refused", reason: causeOf(error) });
    }
    void wire.closed.then(() => {
      const forSilence = silent.ids.length > 0 ? Math.min(keepMs, REMEMBERED_MS) : 0;
      this.#staysUntil = forSilence > 0 ? Math.max(this.#staysUntil, now() + forSilence) : 0;
    });
  }

  #warnAll(text: string): void {
    for (const wire of this.#wires) wire.send({ type: "warn", text });
  }

  #stopIfIdle(): void {
    const isIdle = (): boolean => this.#wires.size === 0 && this.#logins.size === 0;
    clearTimeout(this.#timer);
    if (this.#server && isIdle())
      this.#timer = setTimeout(() => isIdle() && this.stop(), this.#staysUntil - now());
  }
}
