# Runs one line of the prompt. Each line has a new shell, so what must last is printed at its end, and comes back with
# the next in FLUX_EXEC_STATE: shell code that sets the directory, the exported variables and the umask. $1 marks it.
fx_mark=$1 fx_status=0 fx_line=$FLUX_EXEC_LINE fx_state=${FLUX_EXEC_STATE-}
unset FLUX_EXEC_LINE FLUX_EXEC_STATE
set --

fx_save() {
  set +aeuvx
  fx_state=$(
    # These belong to one login, and a host that comes back has new ones.
    unset SSH_AUTH_SOCK SSH_CLIENT SSH_CONNECTION XDG_SESSION_ID KRB5CCNAME SHLVL _
    printf '%s\036umask ' "$PWD"
    umask
    export -p
  )
  # The length, in bytes, shows whether a background job has printed into the middle.
  printf '\036%s%s\036%s %s\n' "$fx_mark" "$fx_state" "$fx_mark" "$(LC_ALL=C && echo "${#fx_state}")"
} 2>/dev/null

if [ -n "$fx_state" ]; then
  eval "$fx_state" 2>/dev/null
else
  # The launcher learns which variables a login starts with, and so which ones a later line has unset.
  fx_save
fi
trap 'fx_status=$?; fx_save; exit $fx_status' EXIT
trap 'trap - INT EXIT; fx_save; kill -INT $$' INT
eval "$fx_line"
