# Starts the agent that does a copy on the host: the one in Python, in the first of FLUX_COPY_PYTHONS that works, or
# else the one in shell. They come in variables, and take the same arguments and the same orders. Where the helper
# runs, it starts the first by itself, and this script is not run.
export LC_ALL=C
[ -e /usr/bin/xcode-select ] && FLUX_COPY_PYTHONS=
for fx_python in $FLUX_COPY_PYTHONS; do
  [ -x "$fx_python" ] || continue
  [ -f "$fx_python" ] || continue
  "$fx_python" -BISc 'import posix, sys; exec(posix.environ[b"FLUX_EXEC_PROGRAM"]); talk(b".", *map(str.encode, sys.argv[1:])); posix._exit(0)' "$@"
  fx_status=$?
  # The agent exits with 0 or 3. Any other small status is a Python that did not get as far as reading an order.
  case $fx_status in 1 | 2 | 126 | 127) break ;; *) exit $fx_status ;; esac
done
eval "$FLUX_COPY_SH"
fx_main "$@"
