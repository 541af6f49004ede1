import { Readable } from "node:stream";
import { ignore, onAbort, unlessAborted } from "../base/async.js";
import { invalid } from "../base/errors.js";
import type { OpenedInstance } from "../connect/open.js";
import { type Input, inputError } from "../exec/broadcast.js";
import type { ExecOptions } from "../exec/options.js";
import { planRun } from "../exec/planner.js";
import { type RankResult, rankStatus } from "../exec/report.js";
import { Run } from "../exec/run.js";
import { Collector, type OutputChunk } from "./collector.js";
import { RunControl } from "./control.js";
import type { Backend } from "./handle/backend.js";
import { backendOf } from "./handle/handle.js";
import type { Handle } from "./handle/types.js";
import { type OutputLine, splitLines } from "./lines.js";
import { checkValues, EXEC_OPTIONS } from "./options.js";

export interface ExecResult {
  /** As flux-exec's exit status. */
  exitCode: number;
  /** In rank order. */
  ranks: RankResult[];
}

/** Await it for the result, or iterate over it for output as it comes. Leaving the loop ends the commands. */
export interface Execution extends Promise<ExecResult>, AsyncIterable<OutputChunk> {
  lines(): AsyncIterableIterator<OutputLine>;
  /** Signals the commands that are running. The others never start. */
  kill(signal?: string | number): void;
}

/** Runs a command on a handle's ranks. A rank that fails is part of the result, and not a reason to reject. */
export function exec(handle: Handle, argv: string | readonly string[], options: ExecOptions = {}): Execution {
  const collector = new Collector();
  const control = new RunControl();
  const terminate = (): void => control.terminate();

  // A stream may fail long before the first rank reads from it.
  if (options.input instanceof Readable)
    options.input.on("error", (error) => control.fail(inputError(error)));

  const execute = async (backend: Backend, opened: OpenedInstance): Promise<ExecResult> => {
    checkValues("exec", options, EXEC_OPTIONS);
    const input = readInput(options.input);
    const planning = planRun(opened, argv, options);
    // Looking up a job may take long. An abort meanwhile rejects, since there are no ranks to report on yet.
    const plan = await (options.signal && options.jobid !== undefined
      ? unlessAborted(planning, options.signal)
      : planning);
    const results = new Map<number, RankResult>();
    const run = new Run(plan, input, {
      onEnd: (report) => {
        const { rank, durationMs } = report;
        const [stdout, stderr] = [collector.bytesOf(rank, "stdout"), collector.bytesOf(rank, "stderr")];
        const result = { ...rankStatus(report), stdout, stderr, durationMs };
        results.set(rank, result);
        options.onEnd?.(result);
      },
      onOutput: (rank, stream, data) =>
        backend.untilClosed(collector.add({ rank, host: plan.instance.inventory.label(rank), stream, data })),
      onWarning: opened.options.onWarning,
    });
    control.attach(run);
    const { exitCode, reports } = await run.result;
    return { exitCode, ranks: reports.map(({ rank }) => results.get(rank) as RankResult) };
  };

  const stopListening = onAbort(options.signal, terminate);
  const result = (async () => {
    const backend = backendOf(handle);
    return backend.lend((opened) => execute(backend, opened));
  })().finally(() => {
    stopListening();
    collector.end();
  });

  const iterate = (): AsyncGenerator<OutputChunk> => {
    const chunks = collector.stream();
    // A failure is thrown from the loop, so it must not count as unhandled.
    result.catch(ignore);
    return (async function* () {
      try {
        yield* chunks;
      } finally {
        terminate();
        await result;
      }
    })();
  };
  return Object.assign(result, {
    [Symbol.asyncIterator]: iterate,
    lines: () => splitLines(iterate()),
    kill: (signal?: string | number) => control.kill(signal),
  });
}

function readInput(input: ExecOptions["input"]): Input | undefined {
  if (typeof input === "string" || input instanceof Uint8Array) return [input];
  if (input === undefined || Symbol.asyncIterator in Object(input)) return input;
  throw invalid("input must be a string, bytes or a stream");
}
