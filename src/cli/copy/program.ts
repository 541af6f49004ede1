import { CodedError, invalid } from "../../base/errors.js";
import { type Copy, type CopyOptions, planCopy } from "../../copy/copy.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import { ErrorLines } from "../../output/errors.js";
import type { Presenter } from "../../output/presenter.js";
import { endsProcesses } from "../../process/signals.js";
import { runOptions, withInstance } from "../connect.js";
import { combine } from "../exec/presenters.js";
import { watchSignals } from "../exec/signals.js";
import { guarded } from "../exec/startup.js";
import { noteTraffic } from "../garbage.js";
import { FLUX_COPY } from "../options/flux-copy.js";
import { withArguments } from "../options/obey.js";
import type { Arguments } from "../options/parse.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { CopyProgress } from "./progress.js";
import { CopyResults } from "./results.js";

export function fluxCopy(argv: string[], voice: Voice): Promise<number> {
  return guarded(argv, () => withArguments(FLUX_COPY, argv, voice, (parsed) => run(parsed, voice)));
}

function run(parsed: Arguments, voice: Voice): Promise<number> {
  const [sources, destination] = [parsed.operands.slice(0, -1), parsed.operands.at(-1)];
  if (destination === undefined || sources.length === 0)
    throw invalid(`a source and a destination are needed\nUsage: flux-copy ${FLUX_COPY.usage}; see --help`);
  const options: CopyOptions = {
    ...runOptions(parsed),
    preserve: parsed.has("preserve"),
    dryRun: parsed.has("dry-run"),
    perHost: parsed.has("per-host"),
  };
  return withInstance(parsed, voice, async (opened, terminal) => {
    const progress =
      voice.quiet || voice.screen.statusWidth === undefined ? undefined : new CopyProgress(voice.screen);
    const onBytes = (count: number): void => {
      noteTraffic(count);
      progress?.onBytes(count);
    };
    let copy: Copy | undefined;
    try {
      copy = await planCopy(opened, { fetch: parsed.has("fetch"), sources, destination, onBytes }, options);
      progress?.watch(copy.scores);
      return await carryOut(
        copy,
        [progress ?? {}, ...(await presentersFor(copy, parsed, voice))],
        voice,
        terminal,
      );
    } finally {
      progress?.finish();
      copy?.close();
    }
  });
}

async function presentersFor(copy: Copy, parsed: Arguments, voice: Voice): Promise<Presenter[]> {
  const { inventory } = copy.plan.instance;
  const errors = new ErrorLines(voice.screen, { program: voice.program, inventory });
  const all: Presenter[] = [errors, new CopyResults(copy, voice, parsed.has("json"))];
  const failedTo = parsed.value("failed-to");
  if (failedTo === undefined) return all;
  (await import("../exec/stale-list.js")).emptyStaleList(failedTo);
  return [new (await import("../../output/failed-to.js")).FailedHosts(failedTo, inventory), ...all];
}

async function carryOut(
  { plan }: Copy,
  presenters: Presenter[],
  voice: Voice,
  terminal: Terminal,
): Promise<number> {
  const unfinished = IdSet.from(plan.ranks);
  const presenter = combine([{ onEnd: ({ rank }) => void unfinished.delete(rank) }, ...presenters], voice);
  const run = new Run(plan, undefined, presenter);
  const stopWatching = watchSignals(voice, {
    onInsist: () =>
      run.fail(new CodedError("EINTR", "interrupted; each file is either as it was, or whole"), "leave"),
    onSurvival: () => {
      const hosts = plan.instance.inventory.foldSorted(unfinished);
      if (hosts && voice.screen.isTerminal("stderr"))
        voice.error(`waiting for ${hosts} to tidy up; press Ctrl-C twice to leave`);
    },
    onSignal: (signal) => {
      if (!endsProcesses(signal)) return;
      run.signal(signal);
      void terminal.close();
    },
  });
  voice.screen.onFailure = (error) => run.fail(error);
  try {
    return (await run.result).exitCode;
  } finally {
    stopWatching();
    await presenter.finish([...unfinished]);
  }
}
