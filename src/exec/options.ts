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
  /** Tell syslog who runs what, here and on each host. A host that cannot log runs nothing. */
  audit?: boolean | undefined;
  /** Put `IMP run` before argv. */
  withImp?: boolean | undefined;
  /** The IMP's full path, where FLUX_EXEC_IMP and the configuration do not give it. */
  imp?: string | undefined;
  /** Ends the run as a timeout would. The result still comes, and tells how each rank ended. */
  signal?: AbortSignal | undefined;
  /** Told as each rank ends. If it throws, the commands are killed and the run rejects. */
  onEnd?: ((rank: RankResult) => void) | undefined;
}
