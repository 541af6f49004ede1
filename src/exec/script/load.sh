# Puts the script into a private file, and becomes its interpreter.
#
# The arguments are the code of keep.sh, the script's length and name, the two words of its #! line, and its own.
# A short script comes in FLUX_EXEC_SCRIPT. A long one comes first on stdin, and the launcher sends nothing more until
# we have printed a line, so `head` cannot take any of the script's own input.
fx_keep=$1 fx_length=$2 fx_name=$3 fx_program=$4 fx_option=$5 fx_script=${FLUX_EXEC_SCRIPT-} fx_short=${FLUX_EXEC_SCRIPT+1}
shift 5
unset FLUX_EXEC_SCRIPT

fx_fill() {
  if [ "$fx_short" ]; then printf %s "$fx_script" 2>/dev/null; else head -c "$fx_length"; fi
}

# A script may run $0, so a folder that allows that is best. And a script is often what is to mend a full disk.
for fx_needs in exec room; do
  for fx_place in "${TMPDIR-}" /tmp /dev/shm /var/tmp "${XDG_RUNTIME_DIR-}" /run "${HOME-}"; do
    case $fx_place in /*) ;; *) continue ;; esac
    fx_folder=$($(command -v setsid) /bin/sh -c "$fx_keep" sh "$fx_place" $$ "$fx_name" </dev/null 2>/dev/null) || continue
    fx_file=$fx_folder/$fx_name
    if { true >"$fx_file" && chmod 700 "$fx_file" && { [ $fx_needs = room ] || "$fx_file"; }; } </dev/null 2>/dev/null; then
      if fx_fill >"$fx_file" && [ "$(wc -c <"$fx_file")" -eq "$fx_length" ]; then
        [ "$fx_short" ] || echo
        exec "$fx_program" ${fx_option:+"$fx_option"} "$fx_file" "$@"
      fi
      [ "$fx_short" ] || exit 126
    fi
    (rm -f "$fx_file" && cd "$fx_place" && rmdir -p "flux-exec.${fx_folder##*/flux-exec.}") 2>/dev/null
  done
done
echo "flux-exec: --script needs room for a temporary file" >&2
exit 126
