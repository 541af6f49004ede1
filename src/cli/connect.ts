import { invalid } from "../base/errors.js";
import { type OpenedInstance, openInstance } from "../connect/open.js";
import type { ConnectOptions } from "../connect/options.js";
import type { ExecOptions } from "../exec/options.js";
import type { Inventory } from "../hosts/inventory.js";
import { brokerOf, findHosts, hostsOptions, withVariableInErrors } from "./find-hosts.js";
import type { Logger } from "./logger.js";
import { flagsGiven, onlyGiven } from "./options/arguments.js";
import type { ConnectArguments } from "./options/common.js";
import type { RunArguments } from "./options/flux-exec.js";
import { allBesideOthers } from "./slips/all.js";
import { Slips } from "./slips/slips.js";
import { Terminal } from "./terminal.js";

/** What a program has once its hosts are known. */
export interface Context<Args> {
  readonly args: Args;
  readonly logger: Logger;
  readonly terminal: Terminal;
  readonly slips: Slips;
  readonly opened: OpenedInstance;
}

/** Opens `hosts`, or else the hosts or the broker that the options name, for as long as `use` takes. */
export async function withInstance<Args extends RunArguments>(
  args: Args,
  logger: Logger,
  use: (context: Context<Args>) => Promise<number>,
  hosts?: Inventory,
): Promise<number> {
  const terminal = new Terminal(logger.screen);
  const slips = new Slips(args, logger, terminal);
  const { place: found, variable } = hosts
    ? { place: hosts, variable: undefined }
    : await findHosts(args, logger, true, slips.add);
  if (typeof found !== "string") slips.add(await allBesideOthers(args, found));
  const [forLogins, place] = await placeSettings(args, found);
  const options = {
    ...connectOptions(forLogins, place, logger),
    prompt: terminal.prompt,
    onSlip: slips.add,
    // The record on a host is a command of its own, and must not cost a second login.
    oneRun: !args.interactive && !args.audit,
  };
  const opened = await withVariableInErrors(variable, openPlace(place, options, args, logger));
  try {
    if (opened.broker && args.rank?.includes("@last:"))
      (await import("../site/last.js")).checkBrokerOfLast(brokerOf(args));
    if (!hosts && typeof place !== "string") await warnOfPdshVariables(opened.instance.inventory, logger);
    return await use({ args, logger, terminal, slips, opened });
  } finally {
    await terminal.close();
    await opened.close();
  }
}

/** Where hosts have SSH options of their own, the settings go behind those. */
export async function placeSettings<Args extends ConnectArguments>(
  args: Args,
  place: Inventory | string,
): Promise<[Args, Inventory | string]> {
  if (
    typeof place === "string" ||
    args.settings.length === 0 ||
    !place.hosts.some(({ ssh, ignoresSettings }) => ssh || ignoresSettings)
  )
    return [args, place];
  return (await import("./settings/route.js")).settingsUnderHosts(args, place);
}

async function warnOfPdshVariables({ hosts: [host] }: Inventory, logger: Logger): Promise<void> {
  if (!host || !(process.env.PDSH_SSH_ARGS || process.env.PDSH_SSH_ARGS_APPEND)) return;
  const difference = (await import("./pdsh/ssh.js")).differenceFromPdsh(host);
  if (difference) logger.warn(difference);
}

async function openPlace(
  place: string | Inventory,
  options: ConnectOptions,
  args: RunArguments,
  logger: Logger,
): Promise<OpenedInstance> {
  const [keepMs, lender] = [args.persist?.(), process.env.FLUX_URI || undefined];
  if (typeof place === "string" || (keepMs === undefined && lender === undefined))
    return openInstance(place, options);
  const { connectTimeout, sshOption = [], wait, reboot, check } = args;
  const limited = connectTimeout || sshOption.some((option) => /^\s*connecttimeout\b/i.test(option));
  const waits = Boolean(wait || reboot) || check !== undefined;
  const { openKept } = await import("../connect/kept.js");
  return openKept(place, options, {
    lender,
    keepMs,
    hurries: !limited && !waits,
    waits,
    verbose: logger.verbose,
  });
}

/** Which ranks take part, as whom, and how many at once. */
export function runOptions(
  args: RunArguments,
): Pick<ExecOptions, "rank" | "exclude" | "jobid" | "sudo" | "fanout" | "audit"> {
  return {
    rank: args.rank,
    exclude: args.exclude,
    jobid: args.jobid,
    sudo: args.sudo,
    audit: args.audit,
    fanout: args.fanout?.(),
  };
}

export function connectOptions(
  all: ConnectArguments,
  place: string | Inventory,
  logger: Logger,
): ConnectOptions {
  const uri = typeof place === "string" ? place : "";
  // Settings are for the logins to hosts. A broker has made those already, and test ranks need none.
  const args = uri ? onlyGiven(all) : all;
  // Passing over --user would run the command as someone else.
  if (/^(local|test):/.test(uri) && args.user !== undefined)
    throw invalid(`--user is for SSH, and cannot be used with ${uri}`);
  const { identity, sshConfig, sshOption, jump, transport, askPass } = args;
  const unused = flagsGiven({ identity, sshConfig, sshOption, jump, transport, askPass });
  if (uri.startsWith("local:") && unused.length > 0)
    logger.warn(`${unused.join(", ")}: no effect on a broker, which is already logged in`);
  return {
    ...hostsOptions(args, logger),
    user: args.user,
    identity,
    sshConfig,
    sshOptions: sshOption,
    jump,
    transport,
    askPass,
    helper: args.helper,
    connectTimeout: args.connectTimeout?.(),
    workers: args.workers?.(),
    onAlert: (message) => logger.alert(message),
  };
}
