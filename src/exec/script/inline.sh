# Runs "$@", which is an interpreter, /dev/fd/9 and the script's arguments. The script comes in a variable.
# A here-document is a pipe or a file that has no name, and what a variable puts into one is not expanded again.
fx_script=${FLUX_EXEC_SCRIPT?}
unset FLUX_EXEC_SCRIPT
{
  [ -r /dev/fd/9 ] || {
    echo "flux-exec: --script needs /dev/fd on the host" >&2
    exit 126
  }
  exec "$@"
} 9<<END
$fx_script
END
