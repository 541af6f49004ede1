import { createReadStream, fstatSync, statSync } from "node:fs";
import { isatty } from "node:tty";
import { atMost, deferred, ignore } from "../../base/async.js";
import { CodedError } from "../../base/errors.js";

import { shellWord } from "../../base/text.js";
import type { Plan } from "../../exec/plan.js";
import { Run } from "../../exec/run.js";
import { IdSet } from "../../idset/idset.js";
import { formatRanks } from "../../output/summary.js";
import { SIGNAL, signalName } from "../../process/signals.js";
import { noteTraffic } from "../garbage.js";
import type { Arguments } from "../options/parse.js";
import type { Terminal } from "../terminal.js";
import type { Voice } from "../voice.js";
import { createPresenter } from "./presenters.js";
import { watchSignals } from "./signals.js";

/** How long a forced exit waits for its KILLs, and then for a reader that may have stalled. */
const LAST_MS = 500;

/** Runs the plan to its end, or until the user insists on leaving. Returns the exit status. */
export async function runForeground(
  parsed: Arguments,
  plan: Plan,
  voice: Voice,
  terminal: Terminal,
): Promise<number> {
  const { screen } = voice;
  const attached = parsed.has("attach");
  const presenter = await createPresenter(parsed, plan, voice, terminal);
  const unfinished = IdSet.from(plan.ranks);
  const leave = deferred<"forced" | "detached">();
  const stopWatching = watchSignals({
    onInsist: () => leave.resolve("forced"),
    onSignal: (signal) => {
      if (attached && (signal === SIGNAL.INT || signal === SIGNAL.HUP)) return leave.resolve("detached");
      voice.note(`sending ${signalName(signal)} to ${unfinished.size} ranks`);
      run.signal(signal);
      void terminal.close();
    },
  });

  voice.note(`Starting ${plan.command.argv[0]} on ${formatRanks(unfinished)}`);
  const run = new Run(
    plan,
    parsed.has("noinput") || attached || stdinIsNull()
      ? undefined
      : metered(readStdin(terminal), plan.ranks.length),
    {
      ...presenter,
      onOutput: (rank, stream, chunk) => {
        noteTraffic(chunk.length);
        return presenter.onOutput(rank, stream, chunk);
      },
      onEnd: (report) => {
        unfinished.delete(report.rank);
        presenter.onEnd(report);
      },
    },
  );
  // A reader that has gone is no reason to end a process that we are only looking at.
  screen.onFailure = (error) => (attached ? leave.reject(error) : run.fail(error));
  const end = await Promise.race([run.result, leave.promise]).catch((error: Error) => error);
  // One Ctrl-C too many must not cut a forced exit short.
  if (end !== "forced") stopWatching();
  await terminal.close();

  if (end === "forced") run.fail(new CodedError("EINTR", "interrupted"));
  const finishing = Promise.resolve(presenter.finish([...unfinished]));
  if (end instanceof Error) {
    await finishing.catch(ignore);
    throw end;
  }
  if (end === "forced") {
    await screen.unlessStalled(
      LAST_MS,
      finishing.catch((error) => voice.error(error.message)),
    );
    void screen.print("stderr", `${formatRanks(unfinished)}: command still running at exit`);
    await atMost(LAST_MS, Promise.allSettled([run.result, screen.flush()]));
    process.exit(1);
  }
  await finishing;
  if (end === "detached") {
    const given = ["uri", "jobid", "exclude"].flatMap((name) =>
      parsed.values(name).flatMap((value) => [`--${name}`, value]),
    );
    const words = [...given, "-r", parsed.value("rank") ?? "all", "SIGNAL", ...parsed.operands];
    voice.error(`detached; to signal it, use flux-sproc kill ${words.map(shellWord).join(" ")}`);
    return 0;
  }
  voice.note(`${plan.ranks.length} tasks complete with code ${end.exitCode}`);
  return end.exitCode;
}

async function* metered(chunks: AsyncIterable<Buffer>, copies: number): AsyncIterable<Buffer> {
  for await (const chunk of chunks) {
    noteTraffic(chunk.length * copies);
    yield chunk;
  }
}

function stdinIsNull(): boolean {
  const stats = fstatSync(0);
  return stats.isCharacterDevice() && stats.rdev === statSync("/dev/null").rdev;
}

/** Nothing is read until a command has started. */
async function* readStdin(terminal: Terminal): AsyncIterable<Buffer> {
  const stats = fstatSync(0);
  if (stats.isFile() || stats.isDirectory())
    yield* createReadStream("", { fd: 0, autoClose: false, highWaterMark: 256 * 1024 });
  else yield* isatty(0) ? terminal.input() : process.stdin;
}
