// The shell code that runs on a host. docs/ssh.md explains it as a whole.
import { encodeBytes } from "../base/bytes.js";
import { shellQuote } from "../base/text.js";
import { isExportable } from "../process/environment.js";
import type { Command } from "../process/seam.js";

/** Opens a message on stderr. Output rarely ends in this byte, so it is rarely held back to see what follows. */
export const MESSAGE_START = "\x1e";

// `read` takes no more than its line, where a shell that read a script from stdin would read ahead.
const READ_ONE_LINE = 'read -r _fx;eval "$_fx"';

/** Announces itself on both streams, then runs one line from stdin. Every login shell reads this alike. */
export function bootstrapArgv(token: string): string[] {
  return ["/bin/sh", "-c", `echo "$0.";echo "$0." >&2;${READ_ONE_LINE}`, token];
}

/** Runs a program in a process group of its own, if the host has any means to. */
function inOwnGroup(program: string): string {
  return `if [ -x /usr/bin/setsid ]; then /usr/bin/setsid ${program}
    elif [ -x /bin/setsid ]; then /bin/setsid ${program}
    else set -m 2>/dev/null; ${program}; fi`;
}

/** `hit SIGNAL TARGET`. A negative target is a process group; any other is the root of a tree. */
const HIT = `hit() { case $2 in -*) kill -$1 $2;; *) kill -$1 $2 $(ps -A -o pid= -o ppid= | awk -v r=$2
  '{up[$1]=$2} END {for (p in up) for (a=p; a>1 && a in up;) if ((a=up[a])==r) {print p; break}}');; esac; }`.replace(
  /\n\s*/,
  " ",
);

/** Kills target `$g`, through the IMP `$i` if there is one. */
const END = `end() { [ -z "$i" ] || "$i" kill 9 \${g#-} || { kill -USR1 \${g#-} && sleep 1; }; hit KILL $g; }`;

const OWN_PATH = "PATH=/usr/bin:/bin:$PATH";

/** The status with which the watcher says that a control shell has taken over. */
const RELIEVED = 7;

function oneLine(script: string): string {
  return `${script.trim().replace(/\n\s*/g, "; ")}\n`;
}

function say(token: string, words: string, fd: number): string {
  return `echo "${MESSAGE_START}${token} ${words}" >&${fd}`;
}

/**
 * The supervisor. Its left half runs a shell that will become the command, and prints how that ended; a shell
 * prints a notice first if it was a signal (bash not within a pipeline, so it starts anew). Its right half
 * reads this, and meanwhile keeps a watcher, whose heartbeat fails once nobody is listening.
 *
 * If the command leaves processes in its group, the watcher stays until a control shell relieves it.
 * `outlast` then keeps the session's first process in place, since dropbear drops output once that has gone.
 */
export function supervisorLine(token: string, outlast: boolean): string {
  const stay = `[ $? = ${RELIEVED} ] || exit 0
    exec >/dev/null 2>&1 3>&- 4>&-
    while sleep 86400 & wait $!; do :; done`;
  return oneLine(`
    exec 3>&1 4>&2
    trap 'kill -KILL $! 2>/dev/null; wait; exit 0' USR1
    _fx='${inOwnGroup("/bin/sh -s")}; echo "=$?"'
    { [ -z "\${BASH_VERSION-}" ] || exec /bin/sh -c "$_fx"; eval "$_fx"; } 2>&1 | { trap '' HUP INT TERM PIPE
      exec 3>&- >/dev/null 2>&1
      ${OWN_PATH}
      ${HIT}
      ${END}
      while read -r g i; do case $g in +*) break;; =*) exit 0;; esac; ${say(token, "note $g $i", 4)}; done
      g=\${g#+}
      [ -n "$g" ] || exit 0
      { trap 'kill -KILL $!; wait; exit 1' USR1
        while sleep 1 4>&- & wait $!; ${say(token, "beat", 4)}; do :; done
        end
        exit 0; } & w=$!
      n=0 s= k=
      while read -r l; do case $l in =*) s=\${l#=}; break;; *) n=1;; esac; done
      [ -n "$s" ] || { end; kill -USR1 $w; wait; exit 0; }
      [ $s -le 128 ] || k=$(kill -l $s)
      kill -0 $g || { kill -USR1 $w; ${say(token, "exit $s $n 0 0 $k", 4)}; wait; exit 0; }
      ${say(token, `exit $s $n $w ${outlast ? "$$" : "0"} $k`, 4)}
      wait $w || exit ${RELIEVED}; }
    ${outlast ? stay : "exit 0"}`);
}

/** Leaves the caller's process group, so that what kills the group spares whatever the next line starts. */
export function detachLine(): string {
  return oneLine(inOwnGroup(`/bin/sh -c '${READ_ONE_LINE}'`));
}

/** Runs each further line of stdin. */
export function controlLine(): string {
  return oneLine(`
    trap '' HUP INT TERM PIPE
    exec 2>/dev/null
    ${OWN_PATH}
    ${HIT}
    ${END}
    while read -r _fx; do eval "$_fx"; done`);
}

/**
 * Ends a control shell that can see itself in `ps`, but not the command's wrapper. A second connection may
 * have reached another machine of the same name, or a rebooted one, where the pid is someone else's.
 */
export function sameHostLine(commandToken: string, ownToken: string): string {
  return `case $(COLUMNS=9999 ps -A -o args=) in *${commandToken}*) ;; *${ownToken}*) exit;; esac\n`;
}

/** Turns the supervised shell into the command. It is one compound command, so a part of it runs nothing. */
export function launchScript(token: string, command: Command): Buffer {
  const fail = (why: string): string => `{ ${say(token, `failed ${why}`, 4)}; exit; }`;
  const { PATH, ...others } = command.env;
  const [program = "", ...args] = command.argv;
  // bash's exec would take such a name for an option.
  const executable = program.startsWith("-") ? '"$_fx_file"' : shellQuote(program);
  const lines = [
    "exec 2>/dev/null",
    "_fx_moved=0",
    changeDirectory(command, fail("directory")),
    PATH === undefined
      ? ""
      : `PATH=${shellQuote(PATH)}${command.extendPath ? '"${PATH:+:$PATH}"' : ""}; export PATH`,
    findProgram(program),
    `[ -z "$_fx_error" ] || ${fail("$_fx_error")}`,
    "_fx=$$; kill -0 -$$ && _fx=-$$",
    command.imp === undefined ? 'echo "+$_fx"' : `printf '%s\\n' "+$_fx "${shellQuote(command.imp)}`,
    `${say(token, "started $_fx $_fx_moved", 4)} || exit`,
    // `command` keeps a name that this shell holds read-only from being fatal.
    ...Object.entries(others)
      .filter(([name]) => isExportable(name))
      .map(([name, value]) => `command export ${name}=${shellQuote(value)}`),
    '[ -z "${BASH_VERSION-}" ] || shopt -s execfail',
    "exec >&3 2>&4 3>&- 4>&-",
    `trap '${say(token, "failed $?", 2)}' EXIT`,
    `exec ${[executable, ...args.map(shellQuote)].join(" ")}`,
    say(token, "failed $?", 2),
    "exit",
  ];
  return encodeBytes(`{\n${lines.join("\n")}\n}\n`);
}

function changeDirectory({ cwd, cwdRequired }: Command, fail: string): string {
  if (cwd === undefined) return "";
  const path = shellQuote(cwd.startsWith("/") ? cwd : `./${cwd}`);
  return `cd ${path} || ${cwdRequired ? fail : "{ _fx_moved=1; cd /tmp || cd /; }"}; unset OLDPWD`;
}

/** Sets `_fx_error` as execvp(3) would set errno. Afterwards 126 and 127 could be the command's own. */
function findProgram(program: string): string {
  const check = `[ -f "$_fx_file" ] && [ -x "$_fx_file" ] && _fx_error=`;
  if (program.includes("/")) {
    return `_fx_file=${shellQuote(program.startsWith("-") ? `./${program}` : program)} _fx_error=EACCES
      ${check} || [ -e "$_fx_file" ] || { _fx=\${_fx_file%/*}
        while [ ! -e "$_fx" ] && [ "$_fx" != "\${_fx%/*}" ]; do _fx=\${_fx%/*}; done
        [ -d "$_fx" ] && [ ! -x "$_fx" ] || _fx_error=ENOENT; }`;
  }
  return `_fx=$PATH: _fx_error=ENOENT
    while [ -n "$_fx" ]; do
      _fx_file=\${_fx%%:*}; _fx=\${_fx#*:}; _fx_file=\${_fx_file:-.}/${shellQuote(program)}
      ${check} && break
      [ -f "$_fx_file" ] && _fx_error=EACCES
    done`;
}
