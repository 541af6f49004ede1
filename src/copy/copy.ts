// A whole copy: from the options to a plan that `Run` can carry out.
import pLimit from "p-limit";
import { cached, ignore } from "../base/async.js";
import { invalid } from "../base/errors.js";
import type { OpenedInstance } from "../connect/open.js";
import type { Plan } from "../exec/plan.js";
import { audited, planRun } from "../exec/planner.js";
import { type RankReport, rankCode, rankStatus } from "../exec/report.js";
import { fileNames } from "../hosts/file-names.js";
import { IdSet } from "../idset/idset.js";
import { withSpawn } from "../process/adapt.js";
import { newToken } from "../remote/greeting.js";
import { agentCommand } from "./agent/command.js";
import { ChangeLog, type CopyChange } from "./changes.js";
import { EarlierCopy } from "./fetch/earlier.js";
import { Fetching } from "./fetch/fetch.js";
import { parsePattern } from "./fetch/pattern.js";
import { StagingArea } from "./fetch/staging.js";
import { type CopyOptions, type CopyRankResult, type Rules, readRules } from "./options.js";
import { joinPath } from "./paths.js";
import { type Manifest, Scanner } from "./send/manifest.js";
import { Sending } from "./send/send.js";
import { Surveyor } from "./send/survey.js";
import { type CopyStats, type Direction, type DirectionOptions, Transfer } from "./transfer.js";
import { type Tree, treeFor } from "./tree/tree.js";

/** Unlike daemons, copies need not all run at once, and these keep memory the same for any number of hosts. */
const FANOUT = { send: 128, fetch: 32 };

/** Of those, how many may be sent much, which puts a megabyte or two under way, or have many names to fetch. */
const TURNS = { send: 24, fetch: 6 };

export interface CopyRequest {
  readonly fetch: boolean;
  readonly sources: readonly string[];
  readonly destination: string;
  /** Each rank's changes are wanted one by one, also without `diff`. */
  readonly describes?: boolean;
  /** A link within a source that is sent stands for what it leads to. */
  readonly followsLinks?: boolean;
  /** Told of bytes as they travel. */
  onBytes?(count: number): void;
}

export interface Copy {
  readonly plan: Plan;
  readonly rankStats: ReadonlyMap<number, CopyStats>;
  /** Only once for each rank, since its changes are then forgotten. Those of a rank that failed may or may not have been made. */
  finish(report: RankReport): { result: CopyRankResult; changes: readonly CopyChange[] };
  /** The hosts' warnings wait until this, so that each is given once for all. */
  giveWarnings(): void;
  close(): Promise<void>;
}

/** What the two directions are prepared from. */
interface Setting extends CopyRequest {
  readonly base: Plan;
  readonly rules: Rules;
  readonly options: CopyOptions;
  readonly temporaryName: string;
  readonly tree: Tree | undefined;
  readonly rankStats: ReadonlyMap<number, CopyStats>;
  /** For what is about no host. */
  warn(message: string): void;
}

interface Prepared {
  directionOf(rank: number, stats: CopyStats, options: DirectionOptions): Direction;
  close(): void;
}

/** Everything that can be checked has been when this returns, and no host has been touched. */
export async function planCopy(
  opened: OpenedInstance,
  request: CopyRequest,
  options: CopyOptions,
): Promise<Copy> {
  const { fetch, sources, destination } = request;
  const {
    rank,
    exclude,
    jobid,
    sudo,
    timeout,
    diff = false,
    fanout = FANOUT[fetch ? "fetch" : "send"],
  } = options;
  const isPath = (path: unknown): boolean => typeof path === "string" && path !== "" && !path.includes("\0");
  if (!Array.isArray(sources) || sources.length === 0 || ![...sources, destination].every(isPath))
    throw invalid("a copy needs one or more sources and a destination, each a path that is not empty");
  const rules = readRules(options, fetch);
  const env = ["-*", ...(opened.instance.overSsh ? [] : ["PATH"])];
  const run = await planRun(opened, [":"], { rank, exclude, jobid, sudo, fanout, timeout, env, cwd: "~" });
  const what = fetch ? { fetch: sources, into: destination } : { target: destination, copy: sources };
  const base = options.audit ? await audited(run, { sudo, dry_run: options.dryRun, ...what }) : run;
  const { instance } = base;

  const warn = opened.options.onWarning ?? ignore;
  const warnings = new Map<string, IdSet>();
  const temporaryName = `.flux-copy.${newToken()}`;
  const rankStats = new Map(
    base.ranks.map((one): [number, CopyStats] => [
      one,
      { changes: 0, bytes: 0, expectedBytes: 0, described: [] },
    ]),
  );
  const log = diff || request.describes ? new ChangeLog() : undefined;
  const writes = !fetch && !options.dryRun;
  const mayUsePython = opened.options.helper !== "sh";
  const [note, onBytes] = [opened.options.onVerbose ?? ignore, request.onBytes ?? ignore];
  const tree = writes ? treeFor(base, { ...options, mayUsePython, temporaryName, note, onBytes }) : undefined;
  const setting = { ...request, base, rules, options, temporaryName, tree, rankStats, warn };
  const prepared = fetch ? prepareFetch(setting) : await prepareSend(setting);

  const commandFor = agentCommand(base.command, base.login, {
    writes,
    times: rules.preserve || rules.quick,
    mayUsePython,
    loads: tree !== undefined,
  });
  const places = pLimit(TURNS[fetch ? "fetch" : "send"]);
  const transferring = withSpawn(instance, (one, { rankEnv }, listener) => {
    const stats = rankStats.get(one) as CopyStats;
    const warnOfHost = (message: string): void => void cached(warnings, message, () => new IdSet()).add(one);
    const onOwnBytes = (count: number): void => {
      stats.bytes += count;
      onBytes(count);
    };
    const direction = () =>
      prepared.directionOf(one, stats, { rules, diff, log, onBytes: onOwnBytes, warn: warnOfHost });
    const work = { direction, stats, places, writes };
    return new Transfer(instance, one, { ...commandFor(`${temporaryName}.${one}`), rankEnv }, listener, work);
  });
  return {
    plan: {
      ...base,
      command: commandFor(temporaryName),
      instance: transferring,
      bytes: rankStats.get(base.ranks[0] as number)?.expectedBytes,
    },
    rankStats,
    finish: (report) => finish(report, rankStats.get(report.rank) as CopyStats, diff === true),
    giveWarnings: () => {
      for (const [message, ranks] of warnings) warn(`${instance.inventory.foldSorted(ranks)}: ${message}`);
    },
    close: async () => {
      prepared.close();
      await tree?.close();
    },
  };
}

function finish(report: RankReport, stats: CopyStats, withDiff: boolean): ReturnType<Copy["finish"]> {
  const described = stats.described.splice(0);
  const hasFailed = rankCode(report) !== 0;
  const result: CopyRankResult = {
    ...rankStatus(report),
    status: hasFailed ? "failed" : stats.changes > 0 ? "changed" : "unchanged",
    changes: hasFailed ? 0 : stats.changes,
    bytes: stats.bytes,
    durationMs: report.durationMs,
    ...(withDiff && { diff: hasFailed ? [] : described }),
  };
  return { result, changes: described };
}

async function prepareSend(setting: Setting): Promise<Prepared> {
  const { base, sources, destination, rules, tree, rankStats, warn } = setting;
  const { dryRun = false, perHost, signal } = setting.options;
  if (perHost && !sources.some((source) => source.includes("%h")))
    throw invalid("--per-host needs %h in a source");
  const closing = new AbortController();
  const scanner = new Scanner(destination, rules, {
    signal,
    over: closing.signal,
    warn,
    followsLinks: setting.followsLinks,
  });
  const names = perHost ? fileNames(base.instance.inventory) : [];
  const manifests = new Map<number, Manifest>();
  let manifest: Manifest | undefined;
  let bytes = 0;
  try {
    for (const [rank, stats] of rankStats) {
      const own = (source: string): string =>
        source.replace(/%([h%])/g, (_, letter) => (letter === "h" ? (names[rank] as string) : "%"));
      if (perHost || !manifest) {
        manifest = await scanner.scan(perHost ? sources.map(own) : sources);
        bytes = manifest.reduce((all, entries) => entries.reduce((sum, { size }) => sum + size, all), 0);
      }
      manifests.set(rank, manifest);
      stats.expectedBytes = dryRun ? 0 : bytes;
    }
  } catch (error) {
    // The run that follows is aborted too, so no rank starts, and each gets its result.
    if (!signal?.aborted) throw error;
  }
  const surveyor = new Surveyor();
  return {
    directionOf: (rank, stats, options) =>
      new Sending(manifests.get(rank) as Manifest, stats, {
        ...options,
        dryRun,
        surveyor,
        joinTree: (agent, host) => tree?.join(rank, agent, host),
      }),
    close: () => closing.abort(),
  };
}

function prepareFetch(setting: Setting): Prepared {
  const { base, sources, destination, temporaryName } = setting;
  const patterns = sources.map(parsePattern);
  const names = fileNames(base.instance.inventory);
  const folderOf = (rank: number): string => joinPath(destination, names[rank] as string);
  const area = setting.options.dryRun ? undefined : new StagingArea(destination, temporaryName);
  try {
    // This throws for what is in the way.
    for (const rank of base.ranks) new EarlierCopy(folderOf(rank));
  } catch (error) {
    area?.close();
    throw error;
  }
  return {
    directionOf: (rank, stats, options) =>
      new Fetching(folderOf(rank), area && `${area.path}/${rank}`, stats, { ...options, patterns }),
    close: () => area?.close(),
  };
}
