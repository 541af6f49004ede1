import { ignore } from "../../base/async.js";
import { invalid } from "../../base/errors.js";
import { commandFor } from "../../exec/command.js";
import type { Plan } from "../../exec/plan.js";
import { unsent } from "../../exec/stage.js";
import { startInBackground } from "../../flux/background.js";
import { EXTENSION } from "../../flux/rexec.js";
import { exitCodeOf } from "../../process/outcome.js";
import { SUDO_QUESTION } from "../../remote/sudo.js";
import type { Context } from "../connect.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { hostWords } from "../options/order.js";
import { combine, createJournal, withSummary } from "../run/presenters.js";
import { Hints } from "./hints.js";
import { recordOf } from "./presenters.js";

/** Shows how to start a broker on the same hosts. */
export function needsBroker(flag: string, args: ExecArguments): Error {
  return invalid(
    `${flag} needs a broker to hold the processes. Start one, and then run this again without naming hosts:\n` +
      `  eval "$(flux-start ${[...hostWords(args), "--daemon"].join(" ")})"`,
  );
}

/** Starts the plan's command under the broker, and prints each rank's pid. */
export async function runBackground(context: Context<ExecArguments>, plan: Plan): Promise<number> {
  const { args, logger, terminal } = context;
  const broker = plan.broker as NonNullable<Plan["broker"]>;
  const { sudo, waitable = false } = args;
  if (plan.scriptOnStdin) throw invalid("--bg takes only a script in UTF-8, of up to 100 KiB");
  if (sudo && !broker.description.ours)
    throw invalid("--sudo cannot be used with --bg on a Flux instance; use --with-imp");
  let password: Promise<string | undefined> | undefined;
  const start = async (rank: number) => {
    const refusal = await plan.audit?.(rank, new AbortController().signal);
    if (refusal) return refusal;
    const attempt = (extra: Record<string, string>) =>
      startInBackground(broker, rank, commandFor(plan, rank), { waitable, extra });
    const result = await attempt(sudo ? { [EXTENSION.sudo]: "true" } : {});
    if (!("wantsPassword" in result)) return result;
    // Nothing has run there yet, so it is safe to ask again.
    password ??= terminal.prompt?.(SUDO_QUESTION, { secret: true }).catch(() => undefined);
    const answer = await password;
    return answer === undefined
      ? result
      : attempt({ [EXTENSION.sudo]: "true", [EXTENSION.sudoPassword]: answer });
  };

  const summary = combine(
    [
      await createJournal(args, plan, logger, recordOf(args)),
      ...withSummary({}, plan, logger, args.script),
      new Hints(args, logger),
    ],
    logger,
  );
  let status = 0;
  const results = plan.ranks.map((rank) => ({ rank, result: start(rank) }));
  for (const { rank, result } of results) {
    summary.onTurn(rank);
    result.catch(ignore);
  }
  for (const { rank, result: pending } of results) {
    const result = await pending;
    if ("kind" in result) {
      summary.onEnd(unsent(plan, rank, result));
      status = Math.max(status, exitCodeOf(result));
    } else {
      summary.onStart(rank, result);
      await logger.screen.print("stdout", `${rank}: ${result.pid}`);
    }
  }
  await summary.finish([]);
  return status;
}
