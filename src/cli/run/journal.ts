import { causeOf } from "../../base/errors.js";
import { whoRuns } from "../../base/who.js";
import { hasRealHosts } from "../../exec/placement.js";
import type { Plan } from "../../exec/plan.js";
import { type RankReport, rankCode } from "../../exec/report.js";
import type { Host } from "../../hosts/host.js";
import { positionsIn } from "../../hosts/inventory.js";
import { IdSet } from "../../idset/idset.js";
import { groupRanks } from "../../idset/ranks.js";
import { findCaller } from "../../journal/caller.js";
import { append, journalPath } from "../../journal/file.js";
import { type Begin, type End, packHosts } from "../../journal/records.js";
import type { Presenter } from "../../output/presenter.js";
import { verdictOf } from "../../output/verdict.js";
import { brokerOf } from "../find-hosts.js";
import type { Logger } from "../logger.js";
import type { RunArguments } from "../options/flux-exec.js";
import { joinRoutes, routeIn } from "../settings/route.js";

const LONGEST_COMMAND = 64 * 1024;

export interface Recorded {
  readonly command: readonly string[];
  /** Options that say what the command means, such as `sudo`. */
  readonly details?: Readonly<Record<string, unknown>>;
  /** The ranks of the largest group, where output is gathered. */
  readonly usual?: (() => IdSet) | undefined;
}

/** Writes a run's beginning at once, and its end when that comes. A journal that cannot be written stops nothing. */
export class Journal implements Presenter {
  readonly #id = `${Date.now().toString(36)}-${process.pid}-${Math.random().toString(36).slice(2, 6)}`;
  readonly #plan: Plan;
  readonly #logger: Logger;
  readonly #usual: Recorded["usual"];
  readonly #failures = new Map<number, string>();
  #hasWarned = false;

  constructor(args: RunArguments, plan: Plan, { command, details, usual }: Recorded, logger: Logger) {
    this.#plan = plan;
    this.#logger = logger;
    this.#usual = usual;
    const [{ instance, ranks }, withRoute] = [plan, routeOf(args)];
    const hosts = ranks.map((rank) => withRoute(instance.inventory.hosts[rank] as Host));
    const length = command.reduce((sum, word) => sum + word.length, 0);
    this.#write(() => ({
      event: "begin",
      ...this.#stamp(),
      ...whoRuns(),
      caller: findCaller(),
      program: logger.program,
      hosts: instance.inventory.foldSorted(ranks),
      command: length > LONGEST_COMMAND ? [command.join(" ").slice(0, LONGEST_COMMAND), "..."] : command,
      ...details,
      broker: plan.broker && brokerOf(args),
      targets: hasRealHosts(plan) ? packHosts(hosts) : undefined,
    }));
  }

  onEnd(report: RankReport): void {
    if (rankCode(report) !== 0) this.#failures.set(report.rank, verdictOf(report) ?? "Failed");
  }

  finish(unfinished: readonly number[]): void {
    const { instance, ranks } = this.#plan;
    for (const rank of unfinished) this.#failures.set(rank, "Did not finish");
    const groups = groupRanks(ranks.map((rank) => [rank, this.#failures.get(rank) ?? "OK"]));
    const usual = this.#usual?.();
    this.#write(() => ({
      event: "end",
      ...this.#stamp(),
      results: groups.map(([result, those]) => ({ result, hosts: instance.inventory.foldSorted(those) })),
      failed: String(positionsIn(ranks, IdSet.from(this.#failures.keys()))),
      odd: usual && String(positionsIn(ranks, IdSet.from(ranks).difference(usual))),
    }));
  }

  #stamp(): { id: string; time: string } {
    return { id: this.#id, time: new Date().toISOString() };
  }

  #write(record: () => Begin | End): void {
    try {
      append(record());
    } catch (error) {
      if (!this.#hasWarned)
        this.#logger.warn(
          `this run is not in the journal ${journalPath()}, so do not use @last after it: ${causeOf(error)}`,
        );
      this.#hasWarned = true;
    }
  }
}

/** Makes the options and settings of this run the host's own, so that it is reached in the same way unless a later one says otherwise. */
function routeOf(args: RunArguments): (host: Host) => Host {
  const [given, settings] = [routeIn(args.given), routeIn(args.settings)];
  return (host) => ({
    ...host,
    user: host.user === args.user && !host.ignoresSettings ? undefined : host.user,
    ...(host.portIsDefault && { port: undefined, portIsDefault: undefined }),
    ssh: joinRoutes(given, host.ignoresSettings ? host.ssh : joinRoutes(host.ssh, settings)),
  });
}
