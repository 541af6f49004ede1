import { atMost } from "../../base/async.js";
import type { Plan } from "../../exec/plan.js";
import { mayPass } from "../../exec/rolling/wait.js";
import { IdSet } from "../../idset/idset.js";
import { errand, runQuietly } from "../../process/errand.js";
import type { Outcome } from "../../process/seam.js";

/** The hosts that the prompt has lost. They are left out until a login works again, so that no line waits for them. */
export class Absent {
  readonly ranks = new IdSet();
  readonly #plan: Plan;
  /** A refused login is never tried again. */
  readonly #refused = new Set<number>();
  readonly #probes = new Map<number, Promise<void>>();
  readonly #back = new IdSet();

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  note(rank: number, outcome: Outcome): void {
    if (outcome.kind !== "lost" && outcome.kind !== "unreachable") return;
    this.ranks.add(rank);
    if (outcome.kind === "unreachable" && !mayPass(outcome)) this.#refused.add(rank);
  }

  /** Tries the lost hosts that are in `among`, for up to `patienceMs`. Returns all that have come back since the last call. */
  async recall(among: IdSet, patienceMs: number): Promise<IdSet> {
    const before = new Set(this.#probes.keys());
    for (const rank of this.ranks.intersection(among))
      if (!this.#refused.has(rank) && !before.has(rank)) this.#probes.set(rank, this.#probe(rank));
    // A host that has kept an earlier line waiting is not waited for again.
    const fresh = [...this.#probes].flatMap(([rank, probe]) => (before.has(rank) ? [] : [probe]));
    await atMost(patienceMs, Promise.all(fresh));
    const back = this.#back.copy();
    this.ranks.differenceInPlace(back);
    this.#back.clear();
    return back;
  }

  async #probe(rank: number): Promise<void> {
    const { login, command } = this.#plan;
    const outcome = await runQuietly(login, rank, errand(["/bin/sh", "-c", ":"], command));
    this.#probes.delete(rank);
    if (outcome.kind === "exited") this.#back.add(rank);
    else this.note(rank, outcome);
  }
}
