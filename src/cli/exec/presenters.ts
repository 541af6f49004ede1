import { printable } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { rankStatus } from "../../exec/report.js";
import { LiveOutput } from "../../output/live.js";
import type { Presenter } from "../../output/presenter.js";
import { Summary } from "../../output/summary.js";
import type { Arguments } from "../options/parse.js";
import { isForeground, type Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";

const SHELL_SYNTAX = /[\s|&;<>()$`*?]|^\w+=|^(cd|export|source|ulimit|umask|type|for|while|if|exit)$/;

export function createSummary(parsed: Arguments, plan: Plan, voice: Voice): Summary {
  const [word = ""] = parsed.operands;
  const needsShell = !parsed.has("shell") && SHELL_SYNTAX.test(word);
  return new Summary(voice.screen, {
    program: voice.program,
    inventory: plan.instance.inventory,
    ranks: plan.ranks.length,
    subject: printable(plan.command.argv[0] ?? ""),
    cwd: plan.command.cwd,
    quiet: voice.quiet,
    hint: needsShell ? "no shell reads COMMAND; use -c to run it as a shell script" : undefined,
  });
}

/** All that watches a run, as one. Files are checked here, before anything runs. */
export async function createPresenter(
  parsed: Arguments,
  plan: Plan,
  voice: Voice,
  terminal: Terminal,
): Promise<Required<Presenter>> {
  const { screen } = voice;
  const { inventory } = plan.instance;
  const [outdir, failedTo] = [parsed.value("outdir"), parsed.value("failed-to")];
  const all: Presenter[] = [];
  if (failedTo !== undefined)
    all.push(new (await import("../../output/failed-to.js")).FailedHosts(failedTo, inventory));
  if (outdir !== undefined)
    all.push(new (await import("../../output/outdir.js")).FileOutput(outdir, inventory, plan.ranks));
  all.push(await createDisplay(parsed, plan, voice), createSummary(parsed, plan, voice));
  if (voice.verbose) all.push(narrator(plan, voice));
  const ownsScreen = parsed.has("attach") || plan.command.tty?.mode === "keys";
  if (!voice.quiet && screen.statusWidth !== undefined && !ownsScreen) {
    const { Progress } = await import("../../output/progress.js");
    all.unshift(new Progress(screen, inventory, plan.ranks, () => !terminal.typed && isForeground()));
  }
  return combine(all, voice);
}

async function createDisplay(
  parsed: Arguments,
  { instance: { inventory }, ranks }: Plan,
  { screen }: Voice,
): Promise<Presenter> {
  const hostOf = (rank: number): string => inventory.label(rank);
  if (parsed.has("json")) return new (await import("../../output/json.js")).JsonOutput(screen, hostOf);
  if (parsed.has("gather") || parsed.has("diff"))
    return new (await import("../../output/gather.js")).GatheredOutput(screen, inventory, parsed.has("diff"));
  const labelOf = parsed.has("label-io") ? String : parsed.has("label-host") ? hostOf : undefined;
  return parsed.has("outdir") && !labelOf ? {} : new LiveOutput(screen, ranks.length, labelOf);
}

function narrator({ instance: { inventory } }: Plan, voice: Voice): Presenter {
  return {
    onStart: (rank, { pid }) => voice.note(`rank ${rank} (${inventory.label(rank)}): started, pid ${pid}`),
    onEnd: (report) => {
      const { rank, host, exitCode, error } = rankStatus(report);
      voice.note(
        `rank ${rank} (${host}): ${error ?? `ended with code ${exitCode} after ${report.durationMs} ms`}`,
      );
    },
  };
}

function combine(all: readonly Presenter[], voice: Voice): Required<Presenter> {
  const each = (tell: (presenter: Presenter) => void): void => all.forEach(tell);
  return {
    onTurn: (rank) => each((presenter) => presenter.onTurn?.(rank)),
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
