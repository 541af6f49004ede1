import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { IdSet } from "../idset/idset.js";

/** As for `-r`: ranks, host names, `@group`, wildcards or `^FILE`, joined by `,`, `!`, `&` or `^`. */
export type Selection = string | number | IdSet;

export interface ExecOptions {
  /** Default `all`. */
  rank?: Selection | undefined;
  exclude?: Selection | readonly Selection[] | undefined;
  /** Run on a job's nodes. Numbers in `rank` and `exclude` are then indices into the job. */
  jobid?: string | number | bigint | undefined;
  /** `none` is the login directory. Default: the caller's, or /tmp on a host that lacks it. */
  cwd?: string | undefined;
  /** Variables to set, or rules as for `--env`. */
  env?: Readonly<Record<string, string>> | readonly string[] | undefined;
  /** Join argv with spaces, and run it as a script for `/bin/sh -c`. */
  shell?: boolean | undefined;
  /** Every rank gets all of it. Default: none. */
  input?: string | Uint8Array | AsyncIterable<Uint8Array | string> | undefined;
  /** At most this many commands at once. */
  fanout?: number | undefined;
  /** Milliseconds for each command, from its start: TERM, and KILL 2 s later. */
  timeout?: number | undefined;
  /** After a first failure, start no more ranks. */
  failFast?: boolean | undefined;
  /** Commands run on to their end if this program or its connection is lost. It cannot be used with `input`. */
  outlive?: boolean | undefined;
  /** Give each command a terminal. All its output then comes as stdout. */
  tty?: boolean | undefined;
  /** Run as root. A password is asked for through the handle's `prompt`. */
  sudo?: boolean | undefined;
  /** Put `IMP run` before argv. */
  withImp?: boolean | undefined;
  /** The IMP's full path, where FLUX_EXEC_IMP and the configuration do not give it. */
  imp?: string | undefined;
  /** Ends the run as a timeout would. The result still comes, and tells how each rank ended. */
  signal?: AbortSignal | undefined;
}

const KNOWN: Record<keyof ExecOptions, true> = {
  rank: true,
  exclude: true,
  jobid: true,
  cwd: true,
  env: true,
  shell: true,
  input: true,
  fanout: true,
  timeout: true,
  failFast: true,
  outlive: true,
  tty: true,
  sudo: true,
  withImp: true,
  imp: true,
  signal: true,
};

/** A slip such as `ranks` would otherwise run the command everywhere. */
export function checkOptionNames(options: ExecOptions): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(KNOWN, name))
      throw invalid(`exec has no option ${quoted(name)}; it has ${Object.keys(KNOWN).join(", ")}`);
    if (value === null) throw invalid(`the option ${name} is null; leave it out for its default`);
  }
}
