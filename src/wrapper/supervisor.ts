// The shell code that runs around a command. docs/ssh.md explains it as a whole.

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

const DESCENDANTS =
  "ps -A -o pid= -o ppid= | awk -v r=$2 " +
  "'{up[$1]=$2} END {for (p in up) for (a=p; a>1 && a in up;) if ((a=up[a])==r) {print p; break}}'";

/** `hit SIGNAL TARGET`. A negative target is a process group; any other is the root of a tree. */
const HIT = `hit() { case $2 in -*) kill -$1 $2;; *) kill -$1 $2 $(${DESCENDANTS});; esac; }`;

/** Kills target `$g`, through the IMP `$i` if there is one. */
const END = `end() { [ -z "$i" ] || "$i" kill 9 \${g#-} || { kill -USR1 \${g#-} && sleep 1; }; hit KILL $g; }`;

const OWN_PATH = "PATH=/usr/bin:/bin:$PATH";

/** The status with which the watcher says that a control shell has taken over. */
const RELIEVED = 7;

function oneLine(script: string): string {
  return `${script.trim().replace(/\n\s*/g, "; ")}\n`;
}

export function say(token: string, words: string, fd: number): string {
  return `echo "${MESSAGE_START}${token} ${words}" >&${fd}`;
}

/**
 * `tell WORDS` fails only if nobody is listening. A write also fails when the command has made the stderr that
 * we share non-blocking, so it takes a SIGPIPE to prove that, or a shell in which SIGPIPE cannot be had.
 */
function tell(token: string): string {
  return `tell() { until ${say(token, "$*", 4)}
    do (trap - PIPE; ${say(token, "beat", 4)}); [ $? -le 128 ] || return
    (trap - PIPE; exec /bin/sh -c 'kill -PIPE $$') && return 1
    sleep 1; done; }`;
}

/**
 * The supervisor. Its left half runs a shell that will become the command, and prints how that ended; a shell
 * prints a notice first if it was a signal (bash only outside its POSIX mode). Its right half reads this, and
 * meanwhile keeps a watcher, whose heartbeat fails once nobody is listening.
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
    { [ -z "\${BASH_VERSION-}" ] || set +o posix; ${inOwnGroup("/bin/sh -s")}; echo "=$?"; } 2>&1 | { trap '' HUP INT TERM PIPE
      exec 3>&- >/dev/null 2>&1
      ${OWN_PATH}
      ${HIT}
      ${END}
      ${tell(token)}
      while read -r g i; do case $g in +*) break;; =*) exit 0;; esac; tell note "$g $i"; done
      g=\${g#+}
      [ -n "$g" ] || exit 0
      { trap 'kill -KILL $!; wait; exit 1' USR1
        while sleep 1 4>&- & wait $!; tell beat; do :; done
        end
        exit 0; } & w=$!
      n=0 s= k=
      while read -r l; do case $l in =*) s=\${l#=}; break;; *) n=1;; esac; done
      [ -n "$s" ] || { end; kill -USR1 $w; wait; exit 0; }
      [ $s -le 128 ] || k=$(kill -l $s)
      kill -0 $g || { kill -USR1 $w; tell exit $s $n 0 0 $k; wait; exit 0; }
      tell exit $s $n $w ${outlast ? "$$" : "0"} $k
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
