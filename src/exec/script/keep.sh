# Makes a private folder in $1, prints its name, and removes it once the process $2 has ended. It runs in a session of
# its own, so that whatever kills the command spares it.
fx_folder=$(mktemp -d "$1/flux-exec.XXXXXXXX") || exit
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
  rm -rf "$fx_folder"
} >/dev/null &
printf '%s\n' "$fx_folder"
