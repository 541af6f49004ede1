# The wrapper's part that carries out the launcher's orders, and kills the command when they stop. $0 is the token.
# Its stdin is the session's, its stdout is the command's stdin, and messages go to descriptor 7.
# Where there is a /proc, it signals and kills without a fork, so that this works at the user's process limit.
# shellcheck disable=SC2317 # It takes the functions that each_member calls for dead code.

# Calls "$@" with the pid of each live process in the command's session, and with its process group in $group.
each_member() {
  if [ "$scope" = session ] && [ -d /proc/self ]; then
    # A new process can get the leader's pid only once nothing is left of the session.
    [ -n "$exited" ] && [ -d "/proc/$leader" ] && return
    for file in /proc/[1-9]*/stat; do
      read -r stat <"$file" || continue
      # After the name, which may hold anything, come the state, parent, group and session.
      fields=${stat##*") "}
      state=${fields%% *} fields=${fields#* * }
      group=${fields%% *} fields=${fields#* }
      [ "${fields%% *}" = "$leader" ] && [ "$state" != Z ] && "$@" "${stat%% *}"
    done
  elif [ -z "$exited" ]; then
    # The nearest thing to a session here: the command's descendants.
    for member in $(ps -A -o pid= -o ppid= -o pgid= | awk -v root="$leader" '
      { parent[$1] = $2; group[$1] = $3 }
      END { for (pid in parent) for (at = pid; at > 1 && at in parent; at = parent[at])
        if (at == root) { printf "%s:%s ", pid, group[pid]; break } }'); do
      group=${member#*:}
      "$@" "${member%:*}"
    done
  fi
}

# For each_member: adds one to $strays if a signal to the command's own group does not reach it.
note_stray() {
  [ "$1" = "$leader" ] || [ "-$group" = "$target" ] || strays="$strays $1"
}

# For each_member: stops one that is new, and adds it to $stopped. The leader stays last there, because when a parent
# dies the kernel wakes the stopped groups that it leaves behind.
stop_member() {
  case " $stopped$killed" in *" $1 "*) return ;; esac
  if [ "$1" = "$leader" ]; then stopped="$stopped$1 "; else stopped="$1 $stopped"; fi
  found=1
  kill -STOP "$1" || unkillable=1
}

note_member() {
  found=1
}

# Signals the command's process group, unless its number may have become someone else's.
signal_group() {
  { [ -z "$exited" ] || ! kill -0 "$leader"; } && kill "-$1" "$target"
}

# Stops all before it kills any, so that none sees another's death as the end of a pipe.
kill_session() {
  killed=
  signal_group STOP
  # Finding the others may take a fork, which may fail.
  trap 'signal_group KILL' EXIT
  # A process finishes its fork before it stops, but not before it dies. So only a search after the kill is sure.
  for _ in 1 2 3 4 5; do
    stopped=
    for _ in 1 2 3 4 5; do
      found=
      each_member stop_member
      [ -n "$found" ] || break
    done
    # shellcheck disable=SC2086 # It is a list.
    kill -KILL $stopped
    [ -n "$killed" ] || signal_group KILL
    [ -n "$stopped" ] || break
    killed=$killed$stopped
  done
  trap lose EXIT
}

# An IMP without a `kill` command forwards signals itself, and takes USR1 for KILL (Flux RFC 15).
signal_imp() {
  said=$("$imp" kill "$2" "$leader" 2>&1 </dev/null >/dev/null) && return
  printf 'imp %.500s\n' "${said%%[[:cntrl:]]*}" >&7
  if [ "$1" != KILL ]; then
    kill "-$1" "$leader"
    return
  fi
  # USR1 kills only its child, while TERM and ALRM go to the child's group. It ends with that child, so it is stopped
  # until it has all three. Not under job control, where the shell that waits for it would take a stop for its end.
  kill -0 "$leader" || return
  [ "$scope" != session ] || kill -STOP "$leader"
  for each in TERM ALRM USR1 CONT; do kill "-$each" "$leader"; done
  return 0
}

# signal NAME NUMBER group|session [anyway]. Once the command has ended it does nothing, unless that was our doing
# or the launcher knows that something still holds the output.
signal() {
  if [ -z "$exited" ] && kill -0 "$leader"; then
    answer=delivered
  elif [ -z "$exited" ] && [ -d "/proc/$leader" ]; then
    answer=refused
  elif [ -n "$signalled$4" ]; then
    answer=late
  else
    answer=gone
    return
  fi
  [ "$2" = 0 ] || signalled=1
  if [ -n "$imp" ] && [ "$answer" != late ]; then
    signal_imp "$1" "$2" && answer=delivered
  elif [ "$1" = KILL ]; then
    kill_session
  else
    strays=
    # First, since descendants can be found only while their parents live.
    if [ "$3" = session ] || [ "$scope" = tree ]; then each_member note_stray; fi
    signal_group "$1"
    # shellcheck disable=SC2086 # It is a list.
    [ -z "$strays" ] || kill "-$1" $strays
  fi
}

# Takes exactly $1 bytes off the session at once, so that the next order does not wait for the command to read them.
# The second dd holds them meanwhile. It dies of SIGPIPE if the command has closed its stdin.
feed() {
  : "${exact:=$(dd iflag=fullblock count=0 </dev/null >/dev/null && echo fullblock || echo bytewise)}"
  {
    if [ "$exact" = fullblock ]; then dd iflag=fullblock "bs=$1" count=1; else dd bs=1 "count=$1"; fi ||
      echo "broken cannot read stdin" >&7
  } | {
    {
      trap 'echo "passed $?" >&7' EXIT
      trap - PIPE
      dd ibs=65536 "obs=$1" <&8
      exit
    } &
  } 8<&0
}

has_reader() {
  for file in /proc/[1-9]*/fd/0; do
    # shellcheck disable=SC3013 # Every shell of a system with /proc has -ef.
    [ "$file" -ef /proc/self/fd/1 ] && return
  done
  [ -n "$unkillable" ] && unkillable= && each_member note_unkillable && [ -n "$unkillable" ]
}

note_unkillable() {
  kill -0 "$1" || unkillable=1
}

# Keeps stdin open for any reader that could not be killed, since closing it would pass for the end of the input.
hold_stdin() {
  exec 7>&- <&-
  pause=1
  while [ -z "$input_ended" ] && has_reader; do
    sleep "$pause"
    pause=$((pause < 60 ? pause * 2 : pause))
  done
}

# The launcher has gone, or we cannot go on.
lose() {
  trap '' ALRM
  trap - EXIT
  if [ -n "$leader" ] && [ "$outlive" != 1 ]; then
    [ -z "$imp" ] || [ -n "$exited" ] || (signal_imp KILL 9 && sleep 1)
    kill_session
    trap - EXIT
    hold_stdin
  fi
  exit
}

PATH=/usr/bin:/bin:$PATH LC_ALL=C IFS=' '
leader='' target='' scope='' outlive='' imp='' exited='' signalled='' input_ended='' unkillable='' exact=''
trap '' HUP INT QUIT TERM PIPE
trap lose EXIT ALRM
# ksh93 would wait only for the last part of a pipeline.
# shellcheck disable=SC3040
case ${KSH_VERSION-} in Version*) set -o pipefail ;; esac
# The first line for the shell that will become the command: it says what it leads.
# shellcheck disable=SC2016
echo 'kill -0 -$$ 2>/dev/null || set -- "$1" tree; echo "waiting $1 $$ $2"'
# An order starts with the token, so bytes of the input can never be taken for one.
while read -r token order words && [ "$token" = "$0" ]; do
  case $order in
    watch)
      eval "$words"
      if [ "$scope" = tree ]; then target=$leader; else target=-$leader; fi
      ;;
    script)
      # shellcheck disable=SC2059 # The launcher has escaped it as a format.
      printf "$words"
      ;;
    input) feed "$words" || break ;;
    end)
      input_ended=1
      exec >/dev/null
      ;;
    exited) exited=1 ;;
    signal)
      # shellcheck disable=SC2086 # They are several words.
      signal $words
      echo "answer $answer" >&7
      ;;
    any-left)
      found=
      each_member note_member
      if [ -n "$found" ] || signal_group 0; then echo "answer delivered"; else echo "answer gone"; fi >&7
      ;;
    release)
      trap - EXIT
      echo released >&7
      [ "$words" = ended ] || hold_stdin
      exit
      ;;
  esac
done
lose
