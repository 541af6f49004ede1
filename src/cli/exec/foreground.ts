import { atMost, deferred, ignore } from "../../base/async.js";
import { CodedError, codeOf } from "../../base/errors.js";
import { shellWord } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { IdSet } from "../../idset/idset.js";
import { formatRanks } from "../../idset/ranks.js";
import { SIGNAL, signalName } from "../../process/signals.js";
import type { Context } from "../connect.js";
import { noteTraffic } from "../garbage.js";
import type { ExecArguments } from "../options/flux-exec.js";
import { brokerWords } from "../options/order.js";
import { Supervisor } from "../run/supervisor.js";
import { createPresenters } from "./presenters.js";
import { Stdin } from "./stdin.js";

/** How long a forced exit waits for its KILLs, and then for a reader that may have stalled. */
const EXIT_WAIT_MS = 500;

/** Runs the plan to its end, or until the user insists on leaving. Returns the exit status. */
export async function runForeground(context: Context<ExecArguments>, plan: Plan): Promise<number> {
  const { args, logger, terminal } = context;
  const { screen } = logger;
  const { attach } = args;
  const { outlive, tty } = plan.command;
  const presenters = await createPresenters(context, plan);
  const stdin = new Stdin(terminal, logger);
  const leave = deferred<"forced" | "detached">();
  const keyboard =
    tty?.mode === "keys"
      ? new (await import("./keyboard.js")).Keyboard({
          onResize: (size) => run.resize(size),
          onEscape: () => leave.resolve("forced"),
        })
      : undefined;

  logger.note(`Starting ${plan.command.argv[0]} on ${formatRanks(IdSet.from(plan.ranks))}`);
  const supervisor = new Supervisor(plan, logger, {
    input: args.noinput || attach || outlive ? undefined : stdin.open(plan.ranks.length, keyboard),
    presenters: [
      {
        onStart: () => keyboard?.take(),
        onOutput: (_rank, _stream, chunk) => void noteTraffic(chunk.length),
      },
      ...presenters,
    ],
    onForce: () => leave.resolve("forced"),
    onSignal: (signal) => {
      stdin.onSignal(signal);
      if (attach && (signal === SIGNAL.INT || signal === SIGNAL.HUP)) return leave.resolve("detached");
      // For --outlive, a terminal that has gone is the launcher's loss, and no wish to end the commands.
      if (outlive && signal === SIGNAL.HUP && terminal.hasHungUp) process.exit(128 + signal);
      logger.note(`sending ${signalName(signal)} to ${unfinished.size} ranks`);
      run.signal(signal);
      void terminal.close();
    },
    // A reader that has gone is no reason to end a process that we are only looking at.
    onOutputError: attach && leave.reject,
  });
  const { run, unfinished } = supervisor;
  const end = await Promise.race([run.result, leave.promise]).catch((error: Error) => error);
  stdin.close();
  if (keyboard) await atMost(EXIT_WAIT_MS, screen.flushTerminal());
  keyboard?.giveBack();
  // One Ctrl-C too many must not cut a forced exit short.
  if (end !== "forced") supervisor.stopWatching();
  await terminal.close();

  if (end === "forced") run.fail(new CodedError("EINTR", "interrupted"), "kill");
  // When our reader has gone, we leave without a word.
  if (codeOf(end) !== "EPIPE") supervisor.reportUnstarted();
  const finishing = supervisor.finish();
  if (end instanceof Error) {
    await finishing.catch(ignore);
    throw end;
  }
  if (end === "forced") {
    await screen.unlessStalled(
      EXIT_WAIT_MS,
      finishing.catch((error) => logger.error(error.message)),
    );
    if (!unfinished.isEmpty())
      void screen.print("stderr", `${formatRanks(unfinished)}: command still running at exit`);
    await atMost(EXIT_WAIT_MS, Promise.allSettled([run.result, screen.flush()]));
    await screen.flushTerminal();
    process.exit(1);
  }
  await finishing;
  if (end === "detached") {
    const rest = ["-r", args.rank ?? "all", "SIGNAL", ...args.operands].map(shellWord);
    logger.error(`detached; to signal it, use flux-sproc kill ${[...brokerWords(args), ...rest].join(" ")}`);
    return 0;
  }
  logger.note(`${plan.ranks.length} tasks complete with code ${end.exitCode}`);
  return end.exitCode;
}
