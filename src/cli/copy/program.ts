import { existsSync } from "node:fs";
import { CodedError, codeOf, invalid } from "../../base/errors.js";
import { type Copy, planCopy } from "../../copy/copy.js";
import type { CopyOptions } from "../../copy/options.js";
import { ErrorLines } from "../../output/errors.js";
import type { Presenter } from "../../output/presenter.js";
import { endsProcesses } from "../../process/signals.js";
import { type Context, runOptions, withInstance } from "../connect.js";
import { noteTraffic } from "../garbage.js";
import type { Logger } from "../logger.js";
import { type CopyArguments, FLUX_COPY } from "../options/flux-copy.js";
import { withArguments } from "../options/general.js";
import { createFailedList, createJournal } from "../run/presenters.js";
import { withStartup } from "../run/startup.js";
import { Supervisor } from "../run/supervisor.js";
import { mergeIntoShared, scpDestination } from "../slips/words.js";
import { CopyProgress } from "./progress.js";
import { CopyResults } from "./results.js";

const NOT_RECURSIVE = "\n-r chooses ranks; directories are copied without any option";

export function fluxCopy(argv: string[], logger: Logger): Promise<number> {
  return withStartup(argv, () => withArguments(FLUX_COPY, argv, logger, run));
}

function run(args: CopyArguments, logger: Logger): Promise<number> {
  const [sources, destination] = [args.operands.slice(0, -1), args.operands.at(-1)];
  if (destination === undefined || sources.length === 0)
    throw invalid(
      `a source and a destination are needed${args.rank === undefined ? "" : NOT_RECURSIVE}\nUsage: flux-copy ${FLUX_COPY.usage}; see --help`,
    );
  const options: CopyOptions = {
    ...runOptions(args),
    preserve: args.preserve,
    dryRun: args.dryRun,
    diff: args.diff,
    mode: args.mode,
    owner: args.owner,
    skip: args.skip,
    backup: args.backup,
    quick: args.quick,
    perHost: args.perHost,
    timeout: args.timeout?.(),
  };
  return withInstance(args, logger, async (context) => {
    const { opened, slips } = context;
    const progress = logger.showsProgress ? new CopyProgress(logger.screen) : undefined;
    let copy: Copy | undefined;
    try {
      const request = {
        fetch: args.fetch ?? false,
        sources,
        destination,
        describes: logger.verbose,
        onBytes: noteTraffic,
      };
      copy = await planCopy(opened, request, options).catch((error): never => {
        throw withAdvice(error, args);
      });
      if (!request.fetch)
        slips.add(
          scpDestination(destination, opened.instance.inventory) ?? mergeIntoShared(sources, destination),
        );
      await slips.settle(copy.plan, request.fetch ? "fetch from" : "copy to");
      progress?.watch(copy.rankStats);
      return await runCopy(context, copy, progress ?? {});
    } finally {
      progress?.finish();
      await copy?.close();
    }
  });
}

/** From cp's habit, -r takes the first source, or the rest of -rp, for its ranks. */
function withAdvice(error: unknown, args: CopyArguments): unknown {
  const [rank, code] = [args.rank, codeOf(error)];
  const isHabit = rank !== undefined && (existsSync(rank) || /^[a-z]{1,3}$|\//i.test(rank));
  return isHabit && code ? new CodedError(code, (error as Error).message + NOT_RECURSIVE) : error;
}

async function runCopy(context: Context<CopyArguments>, copy: Copy, progress: Presenter): Promise<number> {
  const { args, logger, terminal } = context;
  const { plan } = copy;
  const failedList = await createFailedList(args.failedTo, plan);
  const record = { command: args.operands, details: { sudo: args.sudo, fetch: args.fetch } };
  return new Supervisor(plan, logger, {
    presenters: [
      // After a preview, @last still means what it did in the preview.
      args.dryRun ? {} : await createJournal(args, plan, logger, record),
      progress,
      failedList,
      new ErrorLines(logger.screen, { program: logger.program, inventory: plan.instance.inventory }),
      new CopyResults(copy, logger, args),
    ],
    onSignal: (signal, run) => {
      if (!endsProcesses(signal)) return;
      run.signal(signal);
      void terminal.close();
    },
    onForce: (run) =>
      run.fail(new CodedError("EINTR", "interrupted; each file is either as it was, or whole"), "leave"),
    stillRunning: (hosts) => `waiting for ${hosts} to tidy up; press Ctrl-C twice to leave`,
  }).wait();
}
