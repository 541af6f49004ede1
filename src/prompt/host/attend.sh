# Keeps one shell for the prompt, and attends it. check.sh comes before this.
#   $1  marks our messages    $2  not empty for the account's own shell
#
#   orders on stdin ──> attend ──> the shell ──> stdout and stderr, which wait on descriptors 3 and 4
#
# The shell outlasts its lines, and so may a daemon that one of them has started. So a signal cannot go to the whole
# session, as for other commands: `attend` finds the processes of the current line.
# Variables that the shell could inherit start with fx_.

# On both streams, so that it comes after all the output before it.
say() {
  printf '\036%s %s\n' "$fx_mark" "$*" >&4
  printf '\036%s %s\n' "$fx_mark" "$*" >&3
}

# Adds PID:PARENT to $table if this stat file is that of a live process in our session. The first is our own.
note_process() {
  read -r stat <"$1" || return
  # After the name, which may hold anything, come the state, parent, group and session.
  fields=${stat##*") "}
  state=${fields%% *} fields=${fields#* }
  parent=${fields%% *} fields=${fields#* * }
  [ "${fields%% *}" = "${session:=${fields%% *}}" ] && [ "$state" != Z ] && table="$table ${stat%% *}:$parent"
}

# Sets $table to the processes of our session, or without /proc to all.
list_processes() {
  table=
  if [ ! -d /proc/self ]; then
    table=$(ps -A -o pid= -o ppid= | while read -r pid parent; do printf '%s ' "$pid:$parent"; done)
    return
  fi
  # `read` takes a byte at a time, which is too slow for the thousands of processes of a large host.
  files=$(grep -lsE "[)] . [0-9]+ [0-9]+ $session " /proc/[1-9]*/stat)
  for file in ${files:-/proc/[1-9]*/stat}; do note_process "$file"; done
}

is_in() {
  case " $2 " in *" $1 "*) return 0 ;; esac
  return 1
}

# shellcheck disable=SC3013 # Every shell of a system with /proc has -ef.
holds_output() {
  for file in "/proc/$1/fd/1" "/proc/$1/fd/2"; do
    if [ "$file" -ef /proc/self/fd/3 ] || [ "$file" -ef /proc/self/fd/4 ]; then return; fi
  done
  return 1
}

# is_own_orphan PID PARENT: whether it has lost its parent, holds the output, and has inherited the current line's number.
is_own_orphan() {
  case " $table" in *" $2:"*) return 1 ;; esac
  holds_output "$1" && grep -qsF "FLUX_EXEC_LINE=$number." "/proc/$1/environ"
}

# shellcheck disable=SC3013
is_ours() {
  for held in /proc/self/fd/*; do [ "$held" -ef "$1" ] && return 0; done
  return 1
}

# Sets $found to the current line's processes: the shell's descendants but for earlier jobs, its own orphans, and
# those that we have signalled.
find_line() {
  list_processes
  # Once the shell has ended, its number may become another's.
  case " $table" in *" $shell:"*) ;; *) shell= ;; esac
  found='' before=none
  while [ "$found" != "$before" ]; do
    before=$found
    for entry in $table; do
      pid=${entry%:*}
      is_in "$pid" "$shell $jobs $found" && continue
      if is_in "$pid" "$signalled" || is_in "${entry#*:}" "$shell $found" || is_own_orphan "$pid" "${entry#*:}"; then
        found="$found $pid"
      fi
    done
  done
}

# Whether the shell may be reading the output of a $(...). It would go on to run its command with half of that, as
# a trap waits for the command's end.
is_substituting() {
  [ -d /proc/self ] || return 0
  for pipe in "/proc/$shell/fd"/*; do
    [ "${pipe##*/}" -gt 2 ] && [ -p "$pipe" ] && ! is_ours "$pipe" && return 0
  done
  return 1
}

# signal FOR_THE_SHELL FOR_THE_REST. All are stopped first, so that none can fork unseen, or take another's death
# for the end of a pipe.
# shellcheck disable=SC2086 # They are lists.
signal() {
  note_process "/proc/$shell/stat" && kill -STOP $shell
  stopped=none
  for _ in 1 2 3 4 5; do
    find_line
    [ "$found" != "$stopped" ] || break
    stopped=$found signalled=$found
    kill -STOP $shell $found
  done
  if [ -z "$unwinds" ] || is_substituting; then kill -KILL $shell; else kill "-$1" $shell; fi
  kill "-$2" $signalled
  kill -CONT $signalled $shell
}

# pending line|all: tells whether to wait, for a signalled process or for one that holds the output. What a line has
# left running after that is a job, which later signals spare.
pending() {
  find_line
  busy=0 running=$found
  for entry in $table; do
    pid=${entry%:*}
    is_in "$pid" "$jobs" && running="$running $pid"
    [ "$1" = all ] || is_in "$pid" "$found" || continue
    if is_in "$pid" "$signalled" || holds_output "$pid"; then busy=1; fi
  done
  [ $busy = 1 ] || jobs=$running signalled=
  say pending $busy
}

# shellcheck disable=SC2059 # The launcher has escaped the words as a format.
attend() {
  shell='' unwinds='' session='' jobs='' signalled='' number=0
  unset IFS TMOUT
  trap '' HUP PIPE
  note_process /proc/$$/stat
  while read -r order words; do
    case $order in
      run)
        number=$((number + 1))
        printf "fx_number=$number.\n$words"
        ;;
      check) say checked "$(check "$fx_shell" "$words")" ;;
      watch) shell=${words%:*} unwinds=${words#*:} ;;
      signal) signal "$words" "$words" ;;
      # The shell lives on. The user may have trapped a usual signal, so a rare one ends its line.
      kill) signal VTALRM KILL ;;
      pending) pending "$words" ;;
      close) exit ;;
    esac
  done
  # The launcher has gone.
  signal KILL KILL
}

fx_mark=$1 fx_shell=/bin/sh
# csh and fish cannot read shell.sh.
[ -z "$2" ] || case ${SHELL-} in */bash | */zsh | */ksh) fx_shell=$SHELL ;; esac
exec 3>&1 4>&2 >/dev/null 2>&1
attend | {
  # Hosts with the same program read a line alike, so only one of them need be asked.
  fx_sum=$(cksum <"$fx_shell") && say kind "$fx_sum" "$fx_shell"
  (exec "$fx_shell" -s >&3 2>&4 3>&- 4>&-)
  say ended $?
}
