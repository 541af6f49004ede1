// A whole copy: from the options to a plan that `Run` can carry out.

import pLimit from "p-limit";
import { ignore } from "../base/async.js";
import { invalid } from "../base/errors.js";
import type { OpenedInstance } from "../connect/open.js";
import type { ExecOptions } from "../exec/options.js";
import { type Plan, planRun } from "../exec/plan.js";
import { type RankReport, type RankStatus, rankCode, rankStatus } from "../exec/report.js";
import { fileNames } from "../hosts/file-names.js";
import { withSpawn } from "../process/adapt.js";
import type { Command } from "../process/seam.js";
import { newToken, PYTHONS } from "../remote/greeting.js";
import { Fetching } from "./fetch.js";
import AGENT_PY from "./host/agent.py";
import AGENT_SH from "./host/agent.sh";
import START from "./host/start.sh";
import { crc32, RecentPieces } from "./local-file.js";
import { type Manifest, Scanner } from "./manifest.js";
import { joinPath } from "./orders.js";
import { parsePattern } from "./pattern.js";
import { Sending } from "./send.js";
import { HostFolder, StagingArea } from "./staging.js";
import { type Direction, type Score, Transfer } from "./transfer.js";

/** Unlike daemons, copies need not all run at once, and these two keep memory the same for any number of hosts. */
const FANOUT = { send: 128, fetch: 32 };
const HEAVY_AT_ONCE = 24;

/** Below both of these, the shell has finished before Python would have started. */
const FEW_ENTRIES = 5;
const FEW_BYTES = 256 * 1024;

/**
 * Flux kills the process group of a client that has gone. That takes `cat`, so the agent, which is outside the group,
 * sees its stdin end and tidies up. `cat` would also hide the agent's own end, so that is announced.
 */
const APART = `cat | { $(command -v setsid) /bin/sh -c "$@"; fx_status=$?; printf 'gone\\000'; exit $fx_status; }`;

export interface CopyOptions
  extends Pick<ExecOptions, "rank" | "exclude" | "jobid" | "sudo" | "fanout" | "signal"> {
  /** Copy modes and times. */
  preserve?: boolean | undefined;
  /** Find out what would change, and write nothing. */
  dryRun?: boolean | undefined;
  /** For an upload: `%h` in a source is each host's name. */
  perHost?: boolean | undefined;
  /** Told as each rank ends. */
  onEnd?: ((rank: CopyRankResult) => void) | undefined;
}

export interface CopyRankResult extends RankStatus {
  status: "changed" | "unchanged" | "failed";
  /** How many files, links and directories were made or changed. It is 0 for a rank that failed, where some may have been. */
  changes: number;
  /** Of files' contents that travelled. */
  bytes: number;
  durationMs: number;
}

export interface CopyRequest {
  readonly fetch: boolean;
  readonly sources: readonly string[];
  readonly destination: string;
  /** Told of bytes as they pass, which for a send begins with reading the sources. */
  onBytes?(count: number): void;
}

export interface Copy {
  readonly plan: Plan;
  readonly scores: ReadonlyMap<number, Score>;
  resultOf(report: RankReport): CopyRankResult;
  close(): void;
}

/** Everything that can be checked has been when this returns, and no host has been touched. */
export async function planCopy(
  opened: OpenedInstance,
  request: CopyRequest,
  options: CopyOptions,
): Promise<Copy> {
  const { fetch, sources, destination } = request;
  const { rank, exclude, jobid, sudo, fanout = FANOUT[fetch ? "fetch" : "send"] } = options;
  const isPath = (path: unknown): boolean => typeof path === "string" && path !== "" && !path.includes("\0");
  if (!Array.isArray(sources) || sources.length === 0 || ![...sources, destination].every(isPath))
    throw invalid("a copy needs one or more sources and a destination, each a path that is not empty");
  if (fetch && options.perHost)
    throw invalid("--per-host is for sending: a fetch always keeps the hosts apart");
  const env = ["-*", ...(opened.instance.overSsh ? [] : ["PATH"])];
  const base = await planRun(opened, [":"], { rank, exclude, jobid, sudo, fanout, env, cwd: "~" });
  const name = `.flux-copy.${newToken()}`;
  const scores = new Map(
    base.ranks.map((one): [number, Score] => [one, { changes: 0, bytes: 0, expectedBytes: 0 }]),
  );
  const warn = opened.options.onWarning ?? ignore;
  const {
    directions,
    small = false,
    close = ignore,
  } = await (fetch ? planFetch : planSend)({ ...request, base, name, scores, warn }, options);
  const { instance } = base;
  const plan: Plan = {
    ...base,
    command: agentCommand(base, { name, fetch, python: !small && opened.options.helper !== "sh" }, options),
    instance: withSpawn(
      instance,
      (one, command, listener) =>
        new Transfer(instance, one, command, listener, {
          direction: directions.get(one) as Direction,
          score: scores.get(one) as Score,
          tidies: !fetch,
        }),
    ),
  };
  const resultOf = (report: RankReport): CopyRankResult => {
    const { changes, bytes } = scores.get(report.rank) as Score;
    const status = rankCode(report) !== 0 ? "failed" : changes > 0 ? "changed" : "unchanged";
    return {
      ...rankStatus(report),
      status,
      changes: status === "failed" ? 0 : changes,
      bytes,
      durationMs: report.durationMs,
    };
  };
  return { plan, scores, resultOf, close };
}

interface Setting extends CopyRequest {
  readonly base: Plan;
  /** For temporary files. */
  readonly name: string;
  readonly scores: ReadonlyMap<number, Score>;
  warn(message: string): void;
}

interface Prepared {
  readonly directions: ReadonlyMap<number, Direction>;
  readonly small?: boolean;
  close?(): void;
}

async function planSend(
  setting: Setting,
  { preserve = false, dryRun = false, perHost, signal }: CopyOptions,
): Promise<Prepared> {
  const { base, sources, destination, scores, warn, onBytes = ignore } = setting;
  if (perHost && !sources.some((source) => source.includes("%h")))
    throw invalid("--per-host needs %h in a source");
  const scanner = new Scanner({ preserve, signal, warn, onBytes });
  const names = perHost ? fileNames(base.instance.inventory) : [];
  const [turns, pieces] = [pLimit(HEAVY_AT_ONCE), new RecentPieces()];
  const directions = new Map<number, Direction>();
  let [manifest, small]: [Manifest | undefined, boolean] = [undefined, true];
  for (const [rank, score] of scores) {
    const own = (source: string): string =>
      source.replace(/%([h%])/g, (_, letter) => (letter === "h" ? (names[rank] as string) : "%"));
    if (perHost || !manifest)
      manifest = await scanner.scan(perHost ? sources.map(own) : sources, destination);
    small &&= manifest.entries.length < FEW_ENTRIES && manifest.bytes < FEW_BYTES;
    directions.set(rank, new Sending(manifest, score, { dryRun, turns, pieces, onBytes }));
  }
  return { directions, small };
}

async function planFetch(
  setting: Setting,
  { preserve = false, dryRun = false }: CopyOptions,
): Promise<Prepared> {
  const { base, sources, destination, name, scores, onBytes = ignore } = setting;
  const patterns = sources.map(parsePattern);
  const names = fileNames(base.instance.inventory);
  const area = dryRun ? undefined : new StagingArea(destination, name);
  const directions = new Map<number, Direction>();
  try {
    for (const [rank, score] of scores) {
      const host = names[rank] as string;
      const folder = new HostFolder(joinPath(destination, host), area && `${area.path}/${rank}`, preserve);
      const warn = (message: string): void => setting.warn(`${host}: ${message}`);
      directions.set(rank, new Fetching(patterns, folder, score, { dryRun, warn, onBytes }));
    }
  } catch (error) {
    area?.close();
    throw error;
  }
  return { directions, close: () => area?.close() };
}

function agentCommand(
  { command, login }: Plan,
  how: { name: string; fetch: boolean; python: boolean },
  { dryRun, preserve }: CopyOptions,
): Command {
  const python = how.python && login.helper !== "sh";
  const own = {
    FLUX_COPY_SH: AGENT_SH,
    FLUX_COPY_PY: python ? AGENT_PY : "",
    FLUX_COPY_PYTHONS: python ? PYTHONS.join(" ") : "",
  };
  const words = [
    START,
    "flux-copy",
    how.name,
    ...[dryRun, preserve, crc32].map((flag) => (flag ? "1" : "0")),
  ];
  // If we are lost, an agent that sends must live to remove its temporary file.
  const outlive = !how.fetch && login.helper !== undefined;
  return {
    ...command,
    argv: how.fetch || outlive ? ["/bin/sh", "-c", ...words] : ["/bin/sh", "-c", APART, "sh", ...words],
    env: { ...command.env, ...own },
    named: Object.keys(own),
    outlive,
  };
}
