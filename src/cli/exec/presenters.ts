import { isatty } from "node:tty";
import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { rankStatus } from "../../exec/report.js";
import { ErrorLines } from "../../output/errors.js";
import { LiveOutput } from "../../output/live.js";
import { MovedWarning } from "../../output/moved.js";
import type { Presenter } from "../../output/presenter.js";
import { Summary } from "../../output/summary.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { lastLabel } from "../options/order.js";
import { isForeground, type Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { Hints } from "./hints.js";

/** The ranks' errors as they come, and the last lines about those that failed. */
export function createSummary(args: ExecArguments, { instance, command }: Plan, voice: Voice): Presenter[] {
  const { program, screen } = voice;
  const { inventory, overSsh } = instance;
  const subject = printable(args.script ?? command.argv[0] ?? "");
  const errors = new ErrorLines(screen, { program, inventory, subject });
  return voice.quiet ? [errors] : [errors, new Summary(screen, { program, inventory, overSsh })];
}

/** `display`, behind the warning about hosts that lack the directory. */
export function withMovedWarning(display: Presenter, plan: Plan, voice: Voice): Presenter {
  return new MovedWarning(display, {
    inventory: plan.instance.inventory,
    ranks: plan.ranks.length,
    cwd: plan.command.cwd,
    first: voice.screen.isShared && !voice.quiet,
    warn: (message) => voice.warn(message),
  });
}

/** None where nobody would see it. With `typing`, a person may be typing for the commands. */
export async function createProgress(
  plan: Plan,
  voice: Voice,
  terminal: Terminal,
  typing: boolean,
): Promise<Presenter> {
  if (voice.quiet || voice.screen.statusWidth === undefined) return {};
  const { Progress } = await import("../../output/progress.js");
  const mayDraw = (): boolean => !terminal.typed && isForeground();
  return new Progress(voice.screen, plan.instance.inventory, plan.ranks, mayDraw, typing);
}

/** All that watches a run, as one. Files are checked here, before anything runs. */
export async function createPresenter(
  args: ExecArguments,
  plan: Plan,
  voice: Voice,
  terminal: Terminal,
): Promise<Required<Presenter>> {
  const { inventory } = plan.instance;
  const { outdir, failedTo } = args;
  const all: Presenter[] = [];
  if (failedTo !== undefined)
    all.push(new (await import("../../output/failed-to.js")).FailedHosts(failedTo, inventory));
  if (outdir !== undefined)
    all.push(new (await import("../../output/outdir.js")).FileOutput(outdir, inventory, plan.ranks));
  const display = withMovedWarning(await createDisplay(args, plan, voice), plan, voice);
  all.push(display, ...createSummary(args, plan, voice), new Hints(args, voice));
  if (voice.verbose) all.push(narrator(plan, voice));
  const typing = isatty(0) && !args.noinput && !plan.command.outlive;
  if (!args.attach && plan.command.tty?.mode !== "keys")
    all.unshift(await createProgress(plan, voice, terminal, typing));
  return combine(all, voice);
}

async function createDisplay(
  args: ExecArguments,
  { instance: { inventory }, ranks, command }: Plan,
  { screen }: Voice,
): Promise<Presenter> {
  const hostOf = (rank: number): string => inventory.label(rank);
  if (args.json) return new (await import("../../output/json.js")).JsonOutput(screen, hostOf);
  if (args.gather || args.diff)
    return new (await import("../../output/gather.js")).GatheredOutput(screen, inventory, args.diff ?? false);
  const label = command.tty?.mode === "keys" ? undefined : lastLabel(args);
  const labelOf = label === "label-io" ? String : label ? hostOf : undefined;
  return args.outdir !== undefined && !labelOf ? {} : new LiveOutput(screen, ranks.length, labelOf);
}

function narrator({ instance: { inventory } }: Plan, voice: Voice): Presenter {
  return {
    onPhase: (rank, phase) => voice.note(`rank ${rank} (${inventory.label(rank)}): ${phase}`),
    onStart: (rank, { pid }) => voice.note(`rank ${rank} (${inventory.label(rank)}): started, pid ${pid}`),
    onEnd: (report) => {
      const { rank, host, exitCode, error } = rankStatus(report);
      voice.note(
        `rank ${rank} (${host}): ${error ?? `ended with code ${exitCode} after ${report.durationMs} ms`}`,
      );
    },
  };
}

export function combine(all: readonly Presenter[], voice: Voice): Required<Presenter> {
  const each = (tell: (presenter: Presenter) => void): void => all.forEach(tell);
  return {
    onTurn: (rank) => each((presenter) => presenter.onTurn?.(rank)),
    onPhase: (rank, phase) => each((presenter) => presenter.onPhase?.(rank, phase)),
    onStart: (rank, started) => each((presenter) => presenter.onStart?.(rank, started)),
    onEnd: (report) => each((presenter) => presenter.onEnd?.(report)),
    onWarning: (message) => voice.warn(message),
    onOutput: (rank, stream, chunk) =>
      all.reduce<Promise<void> | undefined>(
        (hold, presenter) => presenter.onOutput?.(rank, stream, chunk) ?? hold,
        undefined,
      ),
    // One that fails, on a full disk say, must not cost the others their turn.
    finish: async (unfinished) => {
      const failures: unknown[] = [];
      for (const presenter of all)
        await (async () => presenter.finish?.(unfinished))().catch((error) => failures.push(error));
      if (failures.length > 0) throw failures[0];
    },
  };
}
