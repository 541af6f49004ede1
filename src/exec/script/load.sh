# Puts the script into a file that has no name, and runs the rest of "$@": an interpreter, /dev/fd/9 and the script's
# arguments. A pipe would not do, since scripts and interpreters may read $0 twice.
#
# $1 is the script's length. A short script comes in FLUX_EXEC_SCRIPT. A long one comes first on stdin, and the
# launcher sends nothing more until we have printed a line, so `head` cannot take any of the script's own input.
fx_length=$1 fx_script=${FLUX_EXEC_SCRIPT-} fx_short=${FLUX_EXEC_SCRIPT+1}
shift
unset FLUX_EXEC_SCRIPT

fx_fill() {
  if [ "$fx_short" ]; then printf %s "$fx_script" 2>/dev/null; else head -c "$fx_length"; fi
}

# A script is often what is to mend a full disk.
for fx_folder in "${TMPDIR:-/tmp}" /dev/shm /var/tmp; do
  fx_file=$(mktemp "$fx_folder/flux-exec.XXXXXXXX" 2>/dev/null) || continue
  # On BSD, /dev/fd/9 shares its position, so the length is counted through a descriptor of its own.
  # shellcheck disable=SC2094
  {
    rm -f "$fx_file"
    if fx_fill >&8 && [ "$(wc -c <&7)" -eq "$fx_length" ] && [ -r /dev/fd/9 ]; then
      [ "$fx_short" ] || echo
      exec "$@" 7<&- 8>&-
    fi
  } 7<"$fx_file" 8>"$fx_file" 9<"$fx_file"
  [ "$fx_short" ] || exit 126
done
echo "flux-exec: --script needs room for a temporary file, and /dev/fd" >&2
exit 126
