# What every session starts with: /bin/sh -c BOOTSTRAP TOKEN [PYTHON...]
#
# It prints the token on both streams, to mark where the login's own output ends, and says which of the two will
# read its source from stdin: the helper or the wrapper. The build joins these lines into one. That line passes
# through the login shell, which may be csh or fish, so it must have no backslash, "!" or single quote.

# bash would time out in `read`, and commands would take that for the end of their input.
unset TMOUT
echo "$0." >&2
# On macOS /usr/bin/python3 may be a stub that opens a dialog.
[ -e /usr/bin/xcode-select ] && set --
for fx_python in "$@"; do
  if [ -x "$fx_python" ] && [ -f "$fx_python" ]; then
    echo "$0.python"
    exec "$fx_python" -BISc "import sys;r=sys.stdin.buffer;exec(r.read(int(r.readline())))" "$0" "${LC_CTYPE+=$LC_CTYPE}"
  fi
done
echo "$0.sh"
# What kills sudo's process group must spare the wrapper. Straight under sshd it leads a group already.
for fx_setsid in /usr/bin/setsid /bin/setsid; do
  if [ -x $fx_setsid ]; then
    kill -0 -$$ 2>/dev/null || exec $fx_setsid /bin/sh -s "$0"
  fi
done
exec /bin/sh -s "$0"
