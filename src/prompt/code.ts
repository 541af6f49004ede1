// The shell code that the prompt sends to hosts.
import { shellQuote } from "../base/text.js";
import ATTEND from "./host/attend.sh";
import CHECK from "./host/check.sh";
import SHELL from "./host/shell.sh";

export interface ShellSettings {
  /** Starts each message from a host. */
  readonly mark: string;
  /** The account's own shell, and not /bin/sh. */
  readonly ownShell: boolean;
  /** A person types the lines, so an error in one is no reason for the shell to end. */
  readonly typed: boolean;
}

export function attendantArgv({ mark, ownShell }: ShellSettings): string[] {
  return ["/bin/sh", "-c", `${CHECK}\n${ATTEND}`, "sh", mark, ownShell ? "1" : ""];
}

export function preamble({ mark, typed }: ShellSettings): string {
  return `fx_mark=${mark} fx_typed=${typed ? "1" : ""}\n${SHELL}\n`;
}

/** A new shell's first line. bash reads its rc files by itself only for a command that sshd gives it. */
export function firstLine({ ownShell }: ShellSettings): string {
  const read = (file: string): string => `[ ! -r ${file} ] || . ${file}`;
  const files = `${read("/etc/bash.bashrc")}; ${read("~/.bashrc")}`;
  return ownShell ? `case \${SHELL-}:\${SSH_CLIENT-} in */bash:?*) ${files} ;; esac; :` : ":";
}

/** Runs `text`, which must be a whole command, and reports on it. */
export function lineCode(text: string): string {
  // zsh would turn `set -x` on again after a function.
  const note = (call: string): string => `{ ${call} "$?" "$-"; set +x; } 2>/dev/null`;
  // The status is taken inside the eval, or `set -e` would end the shell for a failure that it lets pass.
  const line = `fx_begin; { eval "$fx_options"; fx_last && :; } 2>/dev/null; ${text}\n${note("fx_end whole")}`;
  // FLUX_EXEC_LINE shows a trap that it is inside the line, and attend.sh whose an orphan is. The loop is for `break`.
  // The redirections make the shell put its streams back, whatever the line does to them.
  const run = `for _ in 1; do FLUX_EXEC_LINE=$fx_number \${fx_guard:+"command"} eval ${shellQuote(line)}; { fx_end_subshell "$?"; } 2>/dev/null; done </dev/null`;
  // Each is a line of its own, since a signal makes bash drop the rest of one.
  return [
    `{ { ${run}; } 0>&2 2>&0; } 0>&1 1>&0`,
    `${note("fx_after")}; [ "$fx_how" != signal ] || eval "$fx_recover" 2>/dev/null`,
    "fx_report\n",
  ].join("\n");
}

/** The line that takes the place of one which the shell cannot read. */
export function complaintLine(complaint: string, status: number, { typed }: ShellSettings): string {
  return `printf '%s\\n' ${shellQuote(complaint)} >&2; ${typed ? `(exit ${status})` : `exit ${status}`}`;
}
