import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { homedir, hostname } from "node:os";
import { ignore } from "../base/async.js";
import { Inventory } from "../hosts/inventory.js";
import { DescriptorBudget } from "../process/descriptors.js";
import type { RankState, Reporter } from "../process/seam.js";
import { childSession } from "./child.js";
import type { Fleet, Session, SessionRequest, SessionSource } from "./session.js";

const DESCRIPTORS = 3;

/** Test ranks: sessions that are processes on this machine, all under one "login". */
export class LocalFleet implements Fleet, SessionSource {
  readonly name = hostname();
  readonly inventory: Inventory;
  readonly overSsh = false;
  onShortage: () => void = ignore;
  readonly #budget: DescriptorBudget;
  readonly #sessions = new Set<Session>();
  #closed = false;

  constructor(size: number, reporter: Reporter) {
    this.inventory = new Inventory(new Array(size).fill({ name: this.name }));
    this.#budget = new DescriptorBudget(reporter.warn);
  }

  get shortOfDescriptors(): boolean {
    return this.#budget.contended;
  }

  sourceOf(): SessionSource {
    return this;
  }

  stateOf(): RankState {
    return { state: "up" };
  }

  async open<T>({ argv, signal, greet }: SessionRequest<T>): Promise<T> {
    const giveBack = await this.#budget.take(DESCRIPTORS, signal);
    let session: Session | undefined;
    try {
      session = this.#start(argv);
      void session.closed.then(giveBack);
      return await greet(session, signal);
    } catch (error) {
      if (session) session.close();
      else giveBack();
      throw error;
    }
  }

  close(): void {
    this.#closed = true;
    for (const session of this.#sessions) session.close();
  }

  #start([program = "", ...args]: readonly string[]): Session {
    if (this.#closed) throw new Error("the handle is closed");
    const cwd = existsSync(homedir()) ? homedir() : "/";
    // Detached, so that a Ctrl-C reaches the command once: through us.
    const options = { cwd, detached: true, env: { PATH: "/usr/local/bin:/usr/bin:/bin", PWD: cwd } };
    const session = childSession(spawn(program, args, options));
    this.#sessions.add(session);
    void session.closed.then(() => this.#sessions.delete(session));
    return session;
  }
}
