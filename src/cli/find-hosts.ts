// Where a program's hosts come from. It is never this machine by default.
import { existsSync } from "node:fs";
import { CodedError, causeOf, codeOf, invalid } from "../base/errors.js";
import { quoted, shellWord } from "../base/text.js";
import { type ConnectOptions, reporterOf } from "../connect/options.js";
import { hostsAt, SYSTEM_URI } from "../connect/schemes.js";
import { Inventory } from "../hosts/inventory.js";
import { isHostlist, parseExpression, STDIN } from "../hosts/language/parse.js";
import { defaultHostsFile, findAllocation } from "../site/places.js";
import type { Logger } from "./logger.js";
import type { ConnectArguments } from "./options/common.js";
import { hostChoices, repeatsHostfile } from "./options/order.js";

export interface FoundHosts {
  /** The hosts themselves, or the URI of a broker or of test ranks. */
  readonly place: Inventory | string;
  /** The environment variable that they came from, if any. */
  readonly variable?: string | undefined;
}

export function hostsOptions(args: ConnectArguments, logger: Logger): ConnectOptions {
  return {
    hostfileFormat: args.hostfileFormat,
    onWarning: (message) => logger.warn(message),
    onVerbose: (message) => logger.note(message),
  };
}

/** The first source that has hosts. With `brokers`, a running broker is one. */
export async function findHosts(
  args: ConnectArguments,
  logger: Logger,
  brokers: boolean,
  onSlip?: (message: string) => void,
): Promise<FoundHosts> {
  const options = hostsOptions(args, logger);
  const expressions = expressionsIn(args);
  const hostfile = hostfileIn(args);
  if (expressions.length > 0)
    return { place: await readExpressions(expressions, hostfile, { ...options, onSlip }) };
  const { uri, variable } = findUri(args, hostfile, brokers, logger) ?? {};
  if (uri === undefined) return hostsOfJob(args.jobid, logger);
  return { place: (await withVariableInErrors(variable, hostsAt(uri, options))) ?? uri, variable };
}

/** Of a run that is known to go through one. */
export function brokerOf({ uri }: ConnectArguments): string {
  return uri ?? (process.env.FLUX_URI || SYSTEM_URI);
}

export function hostfileIn(args: ConnectArguments): string | undefined {
  if (repeatsHostfile(args)) throw invalid("--hostfile can be given only once; join files with -w ^A -w ^B");
  return args.hostfile?.replace(/^-$/, STDIN);
}

/** `-w`, `-g` and `-a`, in the order given. */
function expressionsIn(args: ConnectArguments): string[] {
  return hostChoices(args).map(([name, value]) => {
    if (name === "all") return "@*";
    // An unset variable in `-w "$A" -w "$B"` would shift every rank.
    if (value === "")
      throw invalid(name === "group" ? "-g: the name is empty" : "-w: the host list is empty");
    if (name === "hosts" && /^\.?\//.test(value))
      throw invalid(
        `-w: ${quoted(value)} is not a host name; a file of hosts goes in --hostfile, or after ^`,
      );
    return name === "hosts" ? value : asGroups(value);
  });
}

/** As in pdsh and clush, `-g a,b` is two groups, and not a group and a host. */
function asGroups(names: string): string {
  const steps = [...parseExpression(names)];
  if (steps.length === 0 || steps.some(({ kind }) => kind === "file"))
    throw invalid(`-g: ${quoted(names)} is not the name of a group`);
  return steps
    .map(({ operator, text }) => `${operator}@${text}`)
    .join("")
    .slice(1);
}

async function readExpressions(
  expressions: string[],
  hostfile: string | undefined,
  options: ConnectOptions,
): Promise<Inventory> {
  const reporter = reporterOf(options);
  // Some would expect the hosts of both, and others only those of -w.
  if (hostfile && !expressions.some((text) => /(^|[,!&^])@|[*?]/.test(text)))
    throw invalid(
      "--hosts cannot be used with --hostfile, except to name its groups; choose among its hosts with -r",
    );
  if (expressions.every(isHostlist)) return Inventory.ofHostlist(expressions.join(","), reporter.warn);
  const { inventoryOf } = await import("../site/inventory.js");
  return inventoryOf(expressions, {
    ...reporter,
    hostfile,
    hostfileFormat: options.hostfileFormat,
    slip: options.onSlip,
  });
}

function findUri(
  args: ConnectArguments,
  hostfile: string | undefined,
  brokers: boolean,
  logger: Logger,
): { uri: string; variable?: string } | undefined {
  if (hostfile !== undefined) return { uri: `hostfile://${hostfile}` };
  if (args.testSize !== undefined) return { uri: `test://${args.testSize}` };
  if (args.uri !== undefined) return { uri: args.uri };
  const { FLUX_EXEC_HOSTS, FLUX_EXEC_HOSTFILE, FLUX_URI, WCOLL } = process.env;
  if (FLUX_EXEC_HOSTS) return { uri: `hosts://${FLUX_EXEC_HOSTS}`, variable: "FLUX_EXEC_HOSTS" };
  if (FLUX_EXEC_HOSTFILE) return { uri: `hostfile://${FLUX_EXEC_HOSTFILE}`, variable: "FLUX_EXEC_HOSTFILE" };
  if (FLUX_URI && brokers) return { uri: FLUX_URI, variable: "FLUX_URI" };
  if (WCOLL) return { uri: `hostfile://${WCOLL}`, variable: "WCOLL" };
  const file = defaultHostsFile();
  const job = file && args.jobid === undefined && findAllocation();
  if (job)
    logger.warn(
      `the hosts come from ${file}, and not from this ${job.scheduler} job; -j ${shellWord(job.id ?? "JOBID")} runs on the job's nodes`,
    );
  if (file) return { uri: `hostfile://${file}` };
  return brokers && existsSync(SYSTEM_URI.replace("local://", "")) ? { uri: SYSTEM_URI } : undefined;
}

/** With no host list at all, a job's nodes are the list: those of `jobid`, or of the job that we are running in. */
async function hostsOfJob(jobid: string | undefined, logger: Logger): Promise<FoundHosts> {
  const own = findAllocation();
  const { allocationHosts, jobHosts } = await import("../site/allocation.js");
  if (jobid !== undefined) return { place: new Inventory(await jobHosts(jobid)) };
  if (!own) throw noHosts(logger.program);
  logger.note(`the hosts are those of this ${own.scheduler} job, from ${own.variable}`);
  return { place: new Inventory(await withVariableInErrors(own.variable, allocationHosts(own))) };
}

/** Names the variable that a bad list of hosts came from, since a stale one is easy to forget. */
export function withVariableInErrors<T>(variable: string | undefined, work: Promise<T>): Promise<T> {
  return work.catch((error) => {
    throw variable
      ? new CodedError(codeOf(error) ?? "EIO", `${causeOf(error)} (the hosts come from ${variable})`)
      : error;
  });
}

function noHosts(program: string): CodedError {
  return invalid(
    [
      "no hosts were named. Name them in one of these ways:",
      `  ${program} -w 'node[0-3]' ...`,
      `  ${program} -g GROUP ...        (of ClusterShell, genders or dsh)`,
      `  ${program} --hostfile FILE ...`,
      `  ${program} --test-size=4 ...   (four ranks on this machine)`,
      "  set FLUX_EXEC_HOSTS, or list them in ~/.config/flux-exec/hosts",
    ].join("\n"),
  );
}
