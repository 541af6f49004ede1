# As inline.sh, for a script that is too long for a variable. Its length is $1, and it comes first on stdin. The
# launcher sends nothing more until we have printed a line, so `head` cannot take any of the script's own input.
fx_length=$1
shift
fx_file=$(mktemp "${TMPDIR:-/tmp}/flux-exec.XXXXXXXX") || exit 1
# shellcheck disable=SC2094
{
  rm -f "$fx_file"
  head -c "$fx_length" >&8 || exit 1
  # Where opening /dev/fd/9 shares its position, as on BSD, counting through it would use the script up.
  [ "$(wc -c <&7)" -eq "$fx_length" ] && [ -r /dev/fd/9 ] || exit 1
  echo
  exec "$@" 7<&- 8>&-
} 7<"$fx_file" 8>"$fx_file" 9<"$fx_file"
