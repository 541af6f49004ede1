import { isatty } from "node:tty";
import type { Plan } from "../../exec/plan.js";
import { rankStatus } from "../../exec/report.js";
import { LiveOutput } from "../../output/live.js";
import type { Presenter } from "../../output/presenter.js";
import type { Context } from "../connect.js";
import type { Logger } from "../logger.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { lastLabel } from "../options/order.js";
import type { Recorded } from "../run/journal.js";
import { createFailedList, createJournal, createProgress, withSummary } from "../run/presenters.js";
import { Hints } from "./hints.js";

/** All that watches a command in the foreground. Files are checked here, before anything runs. */
export async function createPresenters(context: Context<ExecArguments>, plan: Plan): Promise<Presenter[]> {
  const { args, logger, terminal } = context;
  const { inventory } = plan.instance;
  const all = [await createFailedList(args.failedTo, plan)];
  if (args.outdir !== undefined)
    all.push(new (await import("../../output/outdir.js")).FileOutput(args.outdir, inventory, plan.ranks));
  const display = await createDisplay(args, plan, logger);
  all.push(...withSummary(display, plan, logger, args.script), new Hints(args, logger));
  if (logger.verbose) all.push(verboseLog(plan, logger));
  const typing = isatty(0) && !args.noinput && !plan.command.outlive;
  if (!args.attach && plan.command.tty?.mode !== "keys")
    all.unshift(await createProgress(plan, logger, terminal, typing));
  // First, since printing the end may take long, or fail.
  if (!args.attach)
    all.unshift(await createJournal(args, plan, logger, { ...recordOf(args), usual: display.largestGroup }));
  return all;
}

/** The values of `--env` stay out of the journal. */
export function recordOf({
  operands,
  sudo,
  shell,
  login,
  script,
  check,
  reboot,
  bg,
}: ExecArguments): Recorded {
  return { command: operands, details: { sudo, shell, login, script, check, reboot, bg } };
}

async function createDisplay(
  args: ExecArguments,
  { instance: { inventory }, ranks, command }: Plan,
  { screen }: Logger,
): Promise<Presenter> {
  const hostOf = (rank: number): string => inventory.label(rank);
  if (args.json) return new (await import("../../output/json.js")).JsonOutput(screen, hostOf);
  if (args.gather || args.diff)
    return new (await import("../../output/gather.js")).GatheredOutput(screen, inventory, args.diff ?? false);
  const label = command.tty?.mode === "keys" ? undefined : lastLabel(args);
  const labelOf = label === "label-io" ? String : label ? hostOf : undefined;
  return args.outdir !== undefined && !labelOf ? {} : new LiveOutput(screen, ranks.length, labelOf);
}

function verboseLog({ instance: { inventory } }: Plan, logger: Logger): Presenter {
  return {
    onPhase: (rank, phase) => logger.note(`rank ${rank} (${inventory.label(rank)}): ${phase}`),
    onStart: (rank, { pid }) => logger.note(`rank ${rank} (${inventory.label(rank)}): started, pid ${pid}`),
    onEnd: (report) => {
      const { rank, host, exitCode, error } = rankStatus(report);
      logger.note(
        `rank ${rank} (${host}): ${error ?? `ended with code ${exitCode} after ${report.durationMs} ms`}`,
      );
    },
  };
}
