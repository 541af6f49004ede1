# Starts the agent that does a copy on the host: agent.py in the first Python among FLUX_COPY_PYTHONS that works, or
# else agent.sh. The agents come in variables, and take the same arguments and the same orders.
export LC_ALL=C
[ -e /usr/bin/xcode-select ] && FLUX_COPY_PYTHONS=
for fx_python in $FLUX_COPY_PYTHONS; do
  [ -x "$fx_python" ] || continue
  [ -f "$fx_python" ] || continue
  "$fx_python" -BISc 'import posix; exec(posix.environ[b"FLUX_COPY_PY"])' "$@"
  fx_status=$?
  # The agent exits with 0 or 3. Any other small status is a Python that did not get as far as reading an order.
  case $fx_status in 1 | 2 | 126 | 127) break ;; *) exit $fx_status ;; esac
done
eval "$FLUX_COPY_SH"
