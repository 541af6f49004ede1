import { atMost, cached, ignore } from "../base/async.js";
import { Inventory } from "../hosts/inventory.js";
import type { Prompt } from "../process/seam.js";
import { RemoteInstance } from "../remote/instance.js";
import type { Slot } from "../remote/pool.js";
import { RemoteProcess } from "../remote/process.js";
import type { Caller } from "../ssh/config/config.js";
import type { SshReporter } from "../ssh/context.js";
import { SshFleet } from "../ssh/fleet.js";
import { Deadline } from "../ssh/limits/deadline.js";
import type { Resources } from "../ssh/resources.js";
import type { SshSource } from "../ssh/source.js";
import type { Login, Logins } from "./logins.js";
import type { Opening } from "./messages.js";

/** The ways back to the run's own process. */
export interface Contact extends Pick<Caller, "askSsh"> {
  readonly prompt: Prompt;
  readonly reporter: SshReporter;
}

const ANSWER_MS = 2000;

type Test = (other: SshSource) => boolean;

/**
 * One run's hosts. It reads the configuration, keys and known hosts anew, as the run itself would, and takes another
 * run's login only if that is what it would get.
 */
export class Borrower {
  readonly fleet: SshFleet;
  readonly #instance: RemoteInstance;
  readonly #keepMs: number | undefined;
  readonly #logins: Logins;
  readonly #note: (message: string) => void;
  readonly #own = new Map<SshSource, Login>();
  readonly #borrowed = new Set<Login>();
  readonly #unanswering = new WeakSet<Login>();
  readonly #waits: boolean;
  readonly #tests = new Map<SshSource, Test>();
  /** The run itself, and each of its logins that is still kept. The fleet minds their ssh processes. */
  #reasonsToStay = 1;
  readonly #onChange: () => void;

  /** `onChange` is called whenever one of its logins has been closed. */
  constructor(
    opening: Opening,
    contact: Contact,
    logins: Logins,
    resources: Resources,
    onChange: () => void,
  ) {
    const { options, env, cwd, helper, hurries } = opening;
    const { askSsh, prompt, reporter } = contact;
    this.fleet = new SshFleet(
      Inventory.deserialize(opening.inventory),
      { ...options, prompt: opening.canAsk ? prompt : undefined },
      reporter,
      true,
      { caller: { env, cwd, askSsh }, resources, lends: true, hurries },
    );
    this.#instance = new RemoteInstance(this.fleet, { helper, reuse: true, reporter });
    this.#keepMs = opening.keepMs;
    this.#waits = opening.waits;
    this.#logins = logins;
    this.#note = reporter.note;
    this.#onChange = onChange;
  }

  /** Undefined if there is no login to borrow, and the run may make none. */
  async acquire(rank: number, signal: AbortSignal): Promise<Slot | undefined> {
    const own = this.#loginOf(rank);
    const borrowed = own.source.state.state === "up" ? undefined : await this.#borrow(own, signal);
    signal.throwIfAborted();
    return borrowed ?? (this.#keepMs === undefined ? undefined : own.pool.acquire(signal));
  }

  /** Its processes must have been abandoned. */
  end(): void {
    this.fleet.dialer.retire();
    for (const login of [...this.#own.values(), ...this.#borrowed])
      this.#logins.release(login, this.#keepMs ?? 0);
    this.#borrowed.clear();
    this.#tests.clear();
    this.#leave();
  }

  #leave(): void {
    if (--this.#reasonsToStay === 0) this.fleet.close();
    this.#onChange();
  }

  #loginOf(rank: number): Login {
    const source = this.fleet.sourceOf(rank);
    return cached(this.#own, source, () => {
      const login = { source, pool: this.#instance.poolOf(rank), helper: this.#instance.helper };
      this.#reasonsToStay++;
      this.#logins.add(login, () => this.#leave());
      return login;
    });
  }

  async #borrow(own: Login, signal: AbortSignal): Promise<Slot | undefined> {
    const { source } = own;
    const candidates = (): Login[] =>
      this.#logins.named(source.name).filter(({ helper }) => helper === own.helper);
    if (candidates().length === 0) return undefined;
    const test = this.#tests.get(source) ?? (await source.testOfLogins(signal));
    this.#tests.set(source, test);
    signal.throwIfAborted();
    const passes = (login: Login): boolean => !this.#unanswering.has(login) && test(login.source);
    const login = candidates().find(passes);
    if (!login) {
      this.#note(`${source.name}: the kept login is not used, as a fresh one would differ`);
      return undefined;
    }
    if (!this.#borrowed.has(login)) this.#logins.use(login);
    this.#borrowed.add(login);
    if (this.#waits && !(await answers(login))) {
      this.#unanswering.add(login);
      return undefined;
    }
    signal.throwIfAborted();
    // Its host may have gone, or it may have been made anew meanwhile.
    const deadline = new Deadline(source.patienceMs as number, "", signal);
    const slot = await login.pool.acquire(deadline.signal).catch(ignore);
    deadline.clear();
    if (!slot || !passes(login)) return void slot?.free();
    this.#note(`${source.name}: using a kept login`);
    return { ...slot, patienceMs: source.patienceMs, hangUp: () => own.pool.hangUp(slot.executor) };
  }
}

/** A host that has lost its power says nothing, so only an answer shows that a login is still there. */
async function answers({ pool }: Login): Promise<boolean> {
  const nothing = {
    argv: ["/bin/sh", "-c", ":"],
    env: {},
    extendPath: true,
    cwd: "/",
    cwdRequired: false,
    noInput: true,
  };
  const probe = new RemoteProcess((signal) => pool.acquire(signal), nothing, {
    onStart: ignore,
    onOutput: ignore,
  });
  const outcome = await atMost(ANSWER_MS, probe.outcome);
  probe.abandon();
  return outcome?.kind === "exited";
}
