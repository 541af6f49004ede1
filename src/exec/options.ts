import { invalid } from "../base/errors.js";
import { checkNames } from "../base/options.js";
import type { IdSet } from "../idset/idset.js";
import type { RankResult } from "./report.js";

/** As for `-r`: ranks, host names, `@group`, wildcards or `^FILE`, joined by `,`, `!`, `&` or `^`. */
export type Selection = string | number | IdSet;

export interface ExecOptions {
  /** Default `all`. */
  rank?: Selection | readonly Selection[] | undefined;
  exclude?: Selection | readonly Selection[] | undefined;
  /** Run on a job's nodes. Numbers in `rank` and `exclude` are then indices into the job. */
  jobid?: string | number | bigint | undefined;
  /** `none` is the login directory, and `~` starts from there. Default: the caller's, or /tmp on a host that lacks it. */
  cwd?: string | undefined;
  /** Variables to set, or rules as for `--env`. */
  env?: Readonly<Record<string, string>> | readonly string[] | undefined;
  /** Join argv with spaces, and run it as a script for `/bin/sh -c`. */
  shell?: boolean | undefined;
  /** As ssh: the account's own shell reads the words, in the login's directory and environment. */
  login?: boolean | undefined;
  /** The path of a local script to run, by its `#!` line. argv is then its arguments. */
  script?: string | undefined;
  /** Every rank gets all of it. Default: none. */
  input?: string | Uint8Array | AsyncIterable<Uint8Array | string> | undefined;
  /** At most this many commands at once. */
  fanout?: number | undefined;
  /** Milliseconds for each command, from its start: TERM, and KILL 2 s later. */
  timeout?: number | undefined;
  /** After a first failure, start no more ranks. */
  failFast?: boolean | undefined;
  /** Start no more ranks once more than this many have failed: a number, or a share such as `"10%"`. */
  maxFailures?: number | `${number}%` | undefined;
  /** Milliseconds between one rank's end and the next one's start. It needs `fanout`. */
  pause?: number | undefined;
  /** Milliseconds for which to keep trying a host that cannot be reached, a reboot, or a check. */
  wait?: number | undefined;
  /** A script for `/bin/sh` that must succeed after the command, before the rank counts as done. */
  check?: string | undefined;
  /** The command takes the host down. The rank is done when it is back, within `wait` or 10 minutes. */
  reboot?: boolean | undefined;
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
  /** Told as each rank ends. If it throws, the commands are killed and the run rejects. */
  onEnd?: ((rank: RankResult) => void) | undefined;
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
  login: true,
  script: true,
  maxFailures: true,
  pause: true,
  wait: true,
  check: true,
  reboot: true,
  onEnd: true,
};

/** A typo such as `ranks` would otherwise run the command everywhere. */
export function checkOptionNames(
  caller: string,
  options: ExecOptions,
  without: readonly string[] = [],
): void {
  checkValues(
    caller,
    options,
    Object.keys(KNOWN).filter((name) => !without.includes(name)),
  );
}

export function checkValues(caller: string, options: object, known: readonly string[]): void {
  checkNames(caller, options, known);
  for (const [name, value] of Object.entries(options)) {
    if (name === "onEnd" && value !== undefined && typeof value !== "function")
      throw invalid("onEnd must be a function");
    if (value === null) throw invalid(`the option ${name} is null; leave it out for its default`);
  }
}
