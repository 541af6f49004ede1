# The wrapper: it runs and watches one command on a host that has no Python. $1 is the session's token.
#
#   session's stdin ──> obey ──> command ──> relay ──> session's stdout
#                        │          └──────> relay ──> session's stderr
#                        └── messages ─────> report ─> session's stderr, as lines that start with the token
#
# The session's stdin carries orders, so its end means that the launcher has gone, and never the end of the input.
# Nothing forks while the command just runs.
# Variables that the command could inherit start with fx_. Descriptors are moved with `exec`, since a shell keeps
# hidden copies of those that it moves for a function, and they would hold the pipes open.
#   3, 4  the command's stdout and stderr      5, 6  the session's stdin and stdout      7  messages

# A shell of its own, since some keep hidden copies of the output's pipes in a subshell. Its code is obey.sh.
obey() {
  export fx_obey
  # shellcheck disable=SC2016
  exec /bin/sh -c 'eval "$fx_obey"' "$fx_token" <&5 2>/dev/null 3>&- 4>&- 5<&- 6>&- 7>&7
}

# Passes a stream on, and ends once nothing holds it. If the launcher has gone it reads on, so that the command
# does not die of SIGPIPE: that would break --outlive, and let the rest of a script go on with half the work done.
relay() {
  trap 'echo "broken cannot pass on the output" >&7' EXIT
  trap '' HUP INT QUIT TERM PIPE
  trap : ALRM
  if cat; then
    trap - EXIT
  else
    echo "broken cannot pass on the output" >&7
    exec cat >/dev/null
  fi
}

report() {
  trap '' HUP INT QUIT TERM PIPE ALRM
  # It does not wait for the end of the pipe, which a dd holds while a daemon keeps the command's stdin open.
  awaited=2
  while [ $awaited -gt 0 ] && read -r line; do
    case $line in done | released) awaited=$((awaited - 1)) ;; esac
    [ "$line" = released ] || printf '\036%s %s\n' "$fx_token" "$line"
  done
}

# Runs a shell that will become the command (see launch.sh), in a session or at least a group of its own if the host
# has any means to. On a death by signal, this shell prints a notice before the status.
run() {
  exec 4>&1 >&7 2>&7
  trap : ALRM
  # bash prints no such notice in its POSIX mode.
  # shellcheck disable=SC3040
  [ -z "${BASH_VERSION-}" ] || set +o posix
  fx_setsid=/usr/bin/setsid
  [ -x $fx_setsid ] || fx_setsid=/bin/setsid
  # obey is in the background, so that only the command holds its stdin, and only the command is waited for.
  if [ -x $fx_setsid ]; then
    { obey & } | $fx_setsid /bin/sh -s $$ session 3>&3 4>&4 5<&- 6>&- 7>&-
  else
    { obey & } | {
      trap : ALRM
      set -m 2>/dev/null
      /bin/sh -s $$ group 3>&3 4>&4 5<&- 6>&- 7>&-
      exit
    }
  fi
  fx_status=$?
  # Each message must be a single write, or another process's could land in the middle of it.
  [ $fx_status -le 128 ] || kill -l $fx_status 2>/dev/null
  echo "status $fx_status"
}

# It keeps a hidden copy of every descriptor that a script closes, so a command would never see its stdin end.
case ${KSH_VERSION-} in *MIRBSD* | *LEGACY*)
  echo "mksh cannot run the wrapper, so this host needs Python" >&2
  exit 1
  ;;
esac
fx_token=$1
trap : ALRM
exec 5<&0 6>&1
{
  trap : ALRM
  exec 7>&1
  {
    trap : ALRM
    exec 3>&1 >&2
    run | relay
  } | relay >&6
  echo "done"
} | report >&2
exit
