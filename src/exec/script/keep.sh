# Makes a private folder in $1 for the file $3, and prints its name. Once the process $2 has ended, it removes that
# file, and the folder if nothing else is in it. It runs in a session of its own, so that whatever kills the command
# spares it.
umask 077
fx_top=$(mktemp -d "$1/flux-exec.XXXXXXXX") || exit
# A script may look for its library in ../.., which must not be where others can write.
fx_nest=1/2/3/4/5
cd -P "$fx_top" || exit
fx_real=$PWD
cd / || exit
trap '' HUP INT TERM PIPE
# Where there is no setsid, a process group has to do.
command -v setsid >/dev/null || set -m
{
  # GNU's tail waits without forking. The process may become another user's.
  tail --pid="$2" -s 0.25 -f /dev/null ||
    while kill -0 "$2" || [ -d "/proc/$2" ] || ps -p "$2"; do sleep 1; done
  # What the script has just started in the background may have yet to open it.
  sleep 0.5
  # If the folder has gone meanwhile, another user may have put links under its name.
  # shellcheck disable=SC3067 # Every shell has -O.
  cd -P "$fx_real" && [ "$PWD" = "$fx_real" ] && [ -O . ] || exit
  rm -f "$fx_nest/$3"
  rmdir "$fx_nest" 1/2/3/4 1/2/3 1/2 1 "$fx_real"
} >/dev/null &
mkdir -p "$fx_top/$fx_nest" && printf '%s\n' "$fx_top/$fx_nest"
