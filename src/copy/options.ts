// A copy's options as a caller gives them, and as the planners take them.
import { invalid } from "../base/errors.js";
import { quoted } from "../base/text.js";
import type { ExecOptions } from "../exec/options.js";
import type { RankStatus } from "../exec/report.js";
import type { CopyChange } from "./changes.js";
import { parseSkips, type Skips } from "./skip.js";

export interface CopyOptions
  extends Pick<
    ExecOptions,
    "rank" | "exclude" | "jobid" | "sudo" | "audit" | "fanout" | "timeout" | "signal"
  > {
  /** Copy modes and times. */
  preserve?: boolean | undefined;
  /** Find out what would change, and write nothing. */
  dryRun?: boolean | undefined;
  /** Give each rank's result its `diff`. */
  diff?: boolean | undefined;
  /** For the files: a number such as `0o640`, or its octal digits as a string. */
  mode?: number | string | undefined;
  /** For an upload: `USER`, `USER:GROUP` or `:GROUP`, as each host knows them. It is for new directories too. */
  owner?: string | undefined;
  /** Patterns of what to leave out, as for rsync's `--exclude`. */
  skip?: string | readonly string[] | undefined;
  /** Keep a replaced file as `NAME~`. */
  backup?: boolean | undefined;
  /** Take a file of the same size and time for the same, without reading it. It copies the times of files. */
  quick?: boolean | undefined;
  /** For an upload: `%h` in a source is each host's name. */
  perHost?: boolean | undefined;
  /** Told as each rank ends. */
  onEnd?: ((rank: CopyRankResult) => void) | undefined;
}

export interface CopyRankResult extends RankStatus {
  status: "changed" | "unchanged" | "failed";
  /** How many files, links and directories were made or changed. It is 0 for a rank that failed, where some may have been. */
  changes: number;
  /** Of files' contents that travelled. */
  bytes: number;
  durationMs: number;
  /** With the option of that name: the changes one by one. It is empty for a rank that failed. */
  diff?: CopyChange[];
}

export interface Owner {
  readonly user: string | undefined;
  /** Empty for the user's own group. */
  readonly group: string | undefined;
}

/** What decides the result of a copy, besides the two sides. */
export interface Rules {
  readonly preserve: boolean;
  readonly quick: boolean;
  readonly backup: boolean;
  readonly mode: number | undefined;
  readonly owner: Owner | undefined;
  readonly skips: Skips;
}

export function readRules(options: CopyOptions, fetch: boolean): Rules {
  const { preserve = false, quick = false, backup = false, skip = [] } = options;
  const mode = options.mode === undefined ? undefined : parseMode(options.mode);
  const owner = options.owner === undefined ? undefined : parseOwner(options.owner);
  if (fetch && options.perHost)
    throw invalid("--per-host is for sending: a fetch always keeps the hosts apart");
  if (fetch && owner) throw invalid("--owner is for sending: what you fetch belongs to you");
  if (fetch && mode !== undefined && mode > 0o777)
    throw invalid("--mode: a fetched file is never setuid, setgid or sticky");
  return { preserve, quick, backup, mode, owner, skips: parseSkips([skip].flat()) };
}

function parseMode(mode: number | string): number {
  const bits = typeof mode === "string" && /^[0-7]{3,5}$/.test(mode) ? Number.parseInt(mode, 8) : mode;
  // The sticky bit means nothing for a file, and 644 has it where 0o644 was meant.
  if (typeof mode === "number" && mode & 0o1000)
    throw invalid(`mode: ${mode} is decimal; write 0o${mode} or "${mode}"`);
  if (typeof bits === "number" && Number.isInteger(bits) && bits >= 0 && bits <= 0o7777) return bits;
  throw invalid(`--mode: ${quoted(String(mode))} is not a mode of three or four octal digits, such as 644`);
}

function parseOwner(text: string): Owner {
  const [user, group, ...more] = typeof text === "string" ? text.split(":") : [];
  const isBad = (name = ""): boolean =>
    /^[-+ ]|[\p{Cc}/]| $/u.test(name) || (/^\d+$/.test(name) && Number(name) >= 2 ** 32 - 1);
  if (!(user || group) || more.length > 0 || isBad(user) || isBad(group))
    throw invalid(`--owner: ${quoted(String(text))} is not USER, USER:GROUP or :GROUP`);
  return { user: user || undefined, group };
}
