// The presenters that several kinds of run share.
import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { isCallerInteractive } from "../../journal/caller.js";
import { ErrorLines } from "../../output/errors.js";
import { MovedWarning } from "../../output/moved.js";
import type { Presenter } from "../../output/presenter.js";
import { Summary } from "../../output/summary.js";
import type { Logger } from "../logger.js";
import type { RunArguments } from "../options/flux-exec.js";
import { isTyped } from "../slips/typed.js";
import { isForeground, type Terminal } from "../terminal.js";
import type { Recorded } from "./journal.js";

/** `display`, with the warning about hosts that lack the directory, the ranks' errors, and the summary of failures. */
export function withSummary(display: Presenter, plan: Plan, logger: Logger, script?: string): Presenter[] {
  const { program, screen, quiet } = logger;
  const { instance, command, ranks } = plan;
  const { inventory, overSsh } = instance;
  return [
    new MovedWarning(display, {
      inventory,
      ranks: ranks.length,
      cwd: command.cwd,
      first: screen.isShared && !quiet,
      warn: (message) => logger.warn(message),
    }),
    new ErrorLines(screen, { program, inventory, subject: printable(script ?? command.argv[0] ?? "") }),
    quiet ? {} : new Summary(screen, { program, inventory, overSsh }),
  ];
}

/** None where nobody would see it. With `typing`, a person may be typing for the commands. */
export async function createProgress(
  plan: Plan,
  logger: Logger,
  terminal: Terminal,
  typing: boolean,
): Promise<Presenter> {
  if (!logger.showsProgress) return {};
  const { Progress } = await import("../../output/progress.js");
  const mayDraw = (): boolean => !terminal.hasInput && isForeground();
  return new Progress(logger.screen, plan.instance.inventory, plan.ranks, mayDraw, typing);
}

/** For `--failed-to`. */
export async function createFailedList(path: string | undefined, { instance }: Plan): Promise<Presenter> {
  if (path === undefined) return {};
  (await import("./stale-list.js")).emptyStaleList(path);
  return new (await import("../../output/failed-to.js")).FailedHosts(path, instance.inventory);
}

/** The run is in the journal from this moment, so it comes after all that may still refuse it. */
export async function createJournal(
  args: RunArguments,
  plan: Plan,
  logger: Logger,
  what: Recorded,
): Promise<Presenter> {
  const { journal = "typed" } = args;
  if (journal === "never" || (journal === "typed" && !isTyped() && !isCallerInteractive())) return {};
  return new (await import("./journal.js")).Journal(args, plan, what, logger);
}

export type Combined = Required<Omit<Presenter, "largestGroup">>;

export function combine(all: readonly Presenter[], logger: Logger): Combined {
  const each = (tell: (presenter: Presenter) => void): void => all.forEach(tell);
  return {
    onTurn: (rank) => each((presenter) => presenter.onTurn?.(rank)),
    onPhase: (rank, phase) => each((presenter) => presenter.onPhase?.(rank, phase)),
    onStart: (rank, started) => each((presenter) => presenter.onStart?.(rank, started)),
    onEnd: (report) => each((presenter) => presenter.onEnd?.(report)),
    onWarning: (message) => logger.warn(message),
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
