import { atMost, ignore } from "../../base/async.js";
import { CodedError, causeOf, codeOf, explain, invalid } from "../../base/errors.js";
import { printable, quoted } from "../../base/text.js";
import type { StatusRow } from "../../broker/server.js";
import { openInstance } from "../../connect/open.js";
import { SYSTEM_URI } from "../../connect/schemes.js";
import { findPlacement } from "../../exec/placement.js";
import { FluxInstance } from "../../flux/instance.js";
import {
  decodeIo,
  EXTENSION,
  type ProcessName,
  type ProcessRow,
  parseProcessName,
  type WireIo,
} from "../../flux/rexec.js";
import { IdSet } from "../../idset/idset.js";
import { formatRanks, groupRanks } from "../../idset/ranks.js";
import { LiveOutput } from "../../output/live.js";
import { exitCodeOf, fromWaitStatus } from "../../process/outcome.js";
import { parseSignal } from "../../process/signals.js";
import type { Logger } from "../logger.js";
import { statusOfError } from "../main.js";
import type { ProgramDefinition } from "../options/definition.js";
import type { SprocArguments } from "../options/flux-sproc.js";
import { FLUX_SPROC } from "../options/flux-sproc.js";
import { withArguments } from "../options/general.js";
import { Terminal } from "../terminal.js";
import { DEFAULT_FORMAT, type Row, RowFormat } from "./format.js";

/** A rank that hangs must not hold up a kill on another. */
const LIST_TIMEOUT_MS = 2000;

interface Context {
  readonly broker: FluxInstance;
  readonly ranks: readonly number[];
  readonly args: SprocArguments;
  readonly logger: Logger;
}

interface Action {
  readonly operands: number;
  act(context: Context): Promise<number>;
}

const ACTIONS: Record<string, Action> = {
  ps: { operands: 0, act: list },
  kill: { operands: 2, act: kill },
  wait: { operands: 1, act: wait },
};

export function fluxSproc([name = "", ...argv]: string[], logger: Logger): Promise<number> {
  const definition = FLUX_SPROC.subcommands.find((subcommand) => subcommand.name === name);
  const action = ACTIONS[name];
  if (definition && action)
    return withArguments(definition, argv, logger, (args) => run(definition, action, args, logger));
  return withArguments(FLUX_SPROC, [name, ...argv], logger, () => {
    throw invalid(
      `${name ? `${quoted(name)} is not a subcommand` : "no subcommand was given"}\nUsage: flux-sproc ${FLUX_SPROC.usage}`,
    );
  });
}

async function run(
  { name, usage }: ProgramDefinition,
  action: Action,
  args: SprocArguments,
  logger: Logger,
): Promise<number> {
  if (args.operands.length !== action.operands) throw invalid(`usage: flux-sproc ${name} ${usage}`);

  const uri = args.uri ?? (process.env.FLUX_URI || undefined);
  const noBroker = invalid("there is no broker; start one with flux-start, and set FLUX_URI");
  const { prompt } = new Terminal(logger.screen);
  const opened = await openInstance(uri ?? SYSTEM_URI, {
    prompt,
    onWarning: (message) => logger.warn(message),
  }).catch((error) => {
    throw uri || codeOf(error) !== "ENOENT" ? error : noBroker;
  });
  try {
    const { jobid, exclude } = args;
    const connectedRank = opened.broker?.description.rank ?? 0;
    const rank = args.rank ?? (choosesRanks(args) ? "all" : connectedRank);
    const { broker, ranks } = await findPlacement(opened, { rank, exclude, jobid });
    if (!broker) throw noBroker;
    const served = new FluxInstance(broker.client, broker.description, args.service ?? broker.service);
    return await action.act({ broker: served, ranks, args, logger });
  } finally {
    await opened.close();
  }
}

function choosesRanks({ rank, exclude, jobid }: SprocArguments): boolean {
  return (rank ?? exclude ?? jobid) !== undefined;
}

/** Does something on every rank at once, and reports equal errors on one line. Returns the largest status. */
async function onEachRank(
  { ranks, logger }: Context,
  verb: string,
  act: (rank: number) => Promise<number>,
): Promise<number> {
  const errors: [rank: number, message: string][] = [];
  const attempt = (rank: number): Promise<number> =>
    act(rank).catch((error) => {
      errors.push([rank, printable(causeOf(error))]);
      return statusOfError(error);
    });
  const statuses = await Promise.all(ranks.map(attempt));
  for (const [message, failed] of groupRanks(errors))
    logger.error(`${verb}: rank ${formatRanks(failed)}: ${message}`);
  return statuses.reduce((a, b) => Math.max(a, b));
}

async function list(context: Context): Promise<number> {
  const { broker, ranks, args, logger } = context;
  const format = args.format?.() ?? new RowFormat(`${ranks.length > 1 ? "{rank:>4} " : ""}${DEFAULT_FORMAT}`);
  const found = new Map<number, Row[]>();
  const down = await findDown(broker);
  const status = await onEachRank(context, "ps", async (rank) => {
    found.set(rank, await listProcesses(broker, rank));
    const row = down.find((row) => row.ranks.has(rank));
    if (row) throw new CodedError("EHOSTUNREACH", row.message);
    return 0;
  });
  const rows = format.lines(ranks.flatMap((rank) => found.get(rank) ?? []));
  await logger.printLines(args.noHeader ? rows : [format.heading, ...rows]);
  return status;
}

async function listProcesses(broker: FluxInstance, rank: number): Promise<Row[]> {
  const { procs } = await broker.call<{ procs: ProcessRow[] }>("list", {}, rank);
  return (procs ?? []).map((process) => ({ ...process, rank }));
}

/** flux-start answers for a host that is down from what it remembers, where Flux would fail. */
async function findDown({ client, description }: FluxInstance): Promise<{ ranks: IdSet; message: string }[]> {
  if (!description.ours) return [];
  const { rows = [] } = await client.call<{ rows: StatusRow[] }>(EXTENSION.status, {});
  return rows
    .filter(({ state }) => state === "down")
    .map(({ ranks, hosts, reason }) => ({
      ranks: IdSet.decode(ranks),
      message: `${hosts}: down: ${reason}`,
    }));
}

async function kill(context: Context): Promise<number> {
  const { broker, args } = context;
  const [signal, target] = args.operands as [string, string];
  const [signum, name] = [parseSignal(signal), parseProcessName(target)];
  const status = await onEachRank(context, "kill", async (rank) => {
    // The wait goes first, so that it cannot miss the end. A process that had already ended is then no error.
    const waiting = args.wait ? waitForProcess(broker, rank, name) : undefined;
    waiting?.catch(ignore);
    await broker.call("kill", { ...name, signum }, rank).catch((error) => {
      if (!waiting || codeOf(error) !== "ESRCH") throw error;
    });
    const waited = await waiting?.catch((error) => Promise.reject(explain("wait failed", error)));
    return waited?.exitCode ?? 0;
  });
  if (name.label !== undefined && !choosesRanks(args)) await warnOfOthers(context, name.label);
  return status;
}

/** `--bg` starts on every rank by default, and a kill goes to one. */
async function warnOfOthers({ broker, ranks, logger }: Context, label: string): Promise<void> {
  const others = new IdSet();
  const look = async (rank: number): Promise<void> => {
    const processes = rank === ranks[0] ? [] : await listProcesses(broker, rank);
    if (processes.some((process) => process.label === label && process.state !== "Z")) others.add(rank);
  };
  await atMost(LIST_TIMEOUT_MS, Promise.allSettled([...broker.inventory.hosts.keys()].map(look)));
  if (!others.isEmpty())
    logger.warn(`${quoted(label)} also runs on rank ${formatRanks(others)}, which got no signal; add -r all`);
}

function wait(context: Context): Promise<number> {
  const { broker, ranks, args, logger } = context;
  const display = new LiveOutput(logger.screen, ranks.length, ranks.length > 1 ? String : undefined);
  return onEachRank(context, "wait", async (rank) => {
    const name = parseProcessName(args.operands[0] as string);
    const { exitCode, output } = await waitForProcess(broker, rank, name);
    for (const io of args.output ? output : [])
      await display.onOutput(rank, io.stream === "stdout" ? "stdout" : "stderr", decodeIo(io));
    await display.finish([rank]);
    return exitCode;
  });
}

async function waitForProcess(broker: FluxInstance, rank: number, name: ProcessName) {
  const { status, output = [] } = await broker.call<{ status: number; output: WireIo[] }>("wait", name, rank);
  if (typeof status !== "number") throw new Error("the broker sent no status");
  return { exitCode: exitCodeOf(fromWaitStatus(status)), output };
}
