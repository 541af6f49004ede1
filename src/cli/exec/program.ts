import { invalid } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import type { ExecOptions } from "../../exec/options.js";
import { findPlacement } from "../../exec/placement.js";
import type { Plan } from "../../exec/plan.js";
import { failureLimit, planRun } from "../../exec/planner.js";
import { parseProcessName } from "../../flux/rexec.js";
import { formatHostLine, type Host } from "../../hosts/host.js";
import { type Context, runOptions, withInstance } from "../connect.js";
import type { Logger } from "../logger.js";
import { flagsGiven } from "../options/arguments.js";
import { LIST_NAMES } from "../options/definition.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { FLUX_EXEC } from "../options/flux-exec.js";
import { withArguments } from "../options/general.js";
import { withStartup } from "../run/startup.js";
import { optionAfterScript } from "../slips/words.js";
import { runForeground } from "./foreground.js";

export async function fluxExec(argv: string[], logger: Logger): Promise<number> {
  if (argv[0] === LIST_NAMES) {
    const { listNames } = await import("../names.js");
    return logger.printLines(await listNames(argv[1], argv.slice(2), logger).catch(() => []));
  }
  return withStartup(argv, () => withArguments(FLUX_EXEC, argv, logger, run));
}

function run(args: ExecArguments, logger: Logger): Promise<number> {
  if (args.compatDir) return logger.printLines([packageFile("bin/compat")]);
  const options = readOptions(args);
  return withInstance(args, logger, (context) => dispatch(context, options));
}

async function dispatch(context: Context<ExecArguments>, options: ExecOptions): Promise<number> {
  const { args, logger, terminal, slips, opened } = context;
  slips.add(optionAfterScript(args, FLUX_EXEC));
  if (args.dryRun) return listTargets(context, options);
  if (args.interactive)
    return (await import("../prompt/prompt.js")).runPrompt(args, options, opened, logger, terminal, slips);
  const { bg, attach, label } = args;
  const [brokerFlag] = flagsGiven({ bg, attach, label });
  if (brokerFlag && !opened.broker) throw (await import("./background.js")).needsBroker(brokerFlag, args);
  const planned = slips.guardRoll(await planRun(opened, args.operands, options));
  await slips.settle(planned, "run on");
  const labelled = { ...planned, command: { ...planned.command, label } };
  const plan = options.tty ? (await import("./keyboard.js")).fitToTerminal(labelled, args) : labelled;
  if (bg) return (await import("./background.js")).runBackground(context, plan);
  return runForeground(context, attach ? attaching(plan) : plan);
}

async function listTargets(
  { logger, slips, opened }: Context<ExecArguments>,
  options: ExecOptions,
): Promise<number> {
  const placement = await findPlacement(opened, options);
  const { instance, ranks } = placement;
  slips.guardRoll({ ranks, fanout: options.fanout, maxFailures: failureLimit(options, ranks.length) });
  await slips.settle(placement, "run on");
  for (const rank of logger.verbose ? ranks : [])
    logger.note(`rank ${rank} is ${formatHostLine(instance.inventory.hosts[rank] as Host)}`);
  return logger.printLines(ranks.map((rank) => `${rank} ${instance.inventory.label(rank)}`));
}

function attaching(plan: Plan): Plan {
  const name = parseProcessName(plan.command.argv[0] as string);
  if (name.label === undefined && plan.ranks.length > 1)
    throw invalid("--attach by pid needs a single target rank; choose one with -r");
  return {
    ...plan,
    // Nothing is started.
    audit: undefined,
    command: { ...plan.command, imp: undefined },
    instance: plan.broker?.attachingTo(name) ?? plan.instance,
  };
}

function readOptions(args: ExecArguments): ExecOptions {
  if (args.attach && args.operands.length !== 1) throw invalid("--attach takes one pid or label");
  if (args.interactive && args.operands.length > 0) throw invalid("--interactive takes no command");
  if (args.operands.length === 0 && !args.dryRun && !args.interactive && args.script === undefined)
    throw invalid(
      `no command was given\nUsage: flux-exec ${FLUX_EXEC.usage}; see -h, or --interactive for a prompt`,
    );
  if (!parseProcessName(args.label ?? "none").label)
    throw invalid("--label: a label needs more than digits, which would be read as a pid");
  return {
    ...runOptions(args),
    cwd: args.dir,
    env: args.env,
    shell: args.shell,
    // Attaching starts nothing, but an alias may have the option.
    login: args.login && !args.attach,
    script: args.script,
    wait: args.wait?.(),
    check: args.check,
    reboot: args.reboot,
    pause: args.pause?.(),
    maxFailures: args.maxFailures as ExecOptions["maxFailures"],
    timeout: args.timeout?.(),
    failFast: args.failFast,
    tty: args.tty,
    outlive: args.outlive,
    withImp: args.withImp,
    imp: args.imp,
  };
}
