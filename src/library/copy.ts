import { onAbort } from "../base/async.js";
import type { CopyRequest } from "../copy/copy.js";
import type { CopyOptions, CopyRankResult } from "../copy/options.js";
import { Run } from "../exec/run.js";
import { backendOf } from "./handle/handle.js";
import type { Handle } from "./handle/types.js";
import { checkValues } from "./options.js";

export interface CopyResult {
  /** As flux-copy's exit status. */
  exitCode: number;
  /** In rank order. */
  ranks: CopyRankResult[];
}

const KNOWN: readonly (keyof CopyOptions)[] = [
  "rank",
  "exclude",
  "jobid",
  "sudo",
  "audit",
  "fanout",
  "signal",
  "preserve",
  "dryRun",
  "diff",
  "mode",
  "owner",
  "skip",
  "backup",
  "quick",
  "timeout",
  "perHost",
  "onEnd",
];

/** Copies local files and directories to every rank. A rank that fails is part of the result. */
export function upload(
  handle: Handle,
  sources: string | readonly string[],
  destination: string,
  options: CopyOptions = {},
): Promise<CopyResult> {
  return copy(handle, { fetch: false, sources: [sources].flat(), destination }, options);
}

/** Copies files and directories from every rank, into a folder for each host in `directory`. */
export function download(
  handle: Handle,
  sources: string | readonly string[],
  directory: string,
  options: Omit<CopyOptions, "perHost" | "owner"> = {},
): Promise<CopyResult> {
  return copy(handle, { fetch: true, sources: [sources].flat(), destination: directory }, options);
}

async function copy(handle: Handle, request: CopyRequest, options: CopyOptions): Promise<CopyResult> {
  checkValues(request.fetch ? "download" : "upload", options, KNOWN);
  const { planCopy } = await import("../copy/copy.js");
  return backendOf(handle).lend(async (opened) => {
    const { plan, finish, giveWarnings, close } = await planCopy(opened, request, options);
    const results = new Map<number, CopyRankResult>();
    const run = new Run(plan, undefined, {
      onEnd: (report) => {
        const { result } = finish(report);
        results.set(report.rank, result);
        options.onEnd?.(result);
      },
      onWarning: opened.options.onWarning,
    });
    const stopListening = onAbort(options.signal, () => run.terminate());
    try {
      const { exitCode, reports } = await run.result;
      giveWarnings();
      return { exitCode, ranks: reports.map(({ rank }) => results.get(rank) as CopyRankResult) };
    } finally {
      stopListening();
      await close();
    }
  });
}
