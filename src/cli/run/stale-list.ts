// `flux-exec --failed-to retry ... || flux-exec --hostfile retry ...` must never retry the hosts of last week's run.
import { fstatSync, readFileSync, statSync, truncateSync } from "node:fs";
import { basename } from "node:path";
import { wasRead } from "../../base/files.js";
import { MAX_TEXT_BYTES } from "../../base/text.js";
import { STANDS_ALONE } from "../../hosts/formats/ansible/beside.js";

const OUR_LINE =
  /^(\S+@)?([\w.+:-]+|\[[\da-f:.]+\]:\d+)( (ansible_host|slurm_hostname)=\S+)*( ansible_ssh_common_args='.*')?$/i;

/** The value of the last --failed-to, from a command line that may not even parse. */
export function failedToIn(argv: readonly string[]): string | undefined {
  const at = argv.findLastIndex((word) => /^--failed-to(=|$)/.test(word));
  return argv[at]?.split(/=(.*)/s)[1] ?? (at < 0 ? undefined : argv[at + 1]);
}

/**
 * Empties `path` if it is a list of ours, and not this run's input. `unread` is what else may name the input, where
 * the run has failed and so may not have come to read it.
 */
export function emptyStaleList(path: string, unread: readonly string[] = []): void {
  try {
    const stats = statSync(path);
    const stdin = fstatSync(0);
    if (!stats.isFile() || stats.size > MAX_TEXT_BYTES || wasRead(stats)) return;
    // This run has written it already.
    if (stats.mtimeMs >= performance.timeOrigin) return;
    if (stdin.dev === stats.dev && stdin.ino === stats.ino) return;
    // One of the mentions is --failed-to itself.
    if (unread.filter((word) => word.split(/[/=^@:,!&]/).includes(basename(path))).length > 1) return;
    const lines = readFileSync(path, "utf8").split("\n");
    if (lines.pop() === "" && lines.every((line) => OUR_LINE.test(line) || line === STANDS_ALONE))
      truncateSync(path);
  } catch {
    // There is none, or it cannot be written, which the run itself reports.
  }
}
