# Runs one line of the prompt. Each line has a new shell, so what must last is printed at its end, and comes back with
# the next in FLUX_EXEC_STATE: shell code that sets the directory, the exported variables and the umask. $1 marks it.
fx_mark=$1 fx_status=0 fx_line=$FLUX_EXEC_LINE fx_state=${FLUX_EXEC_STATE-}
unset FLUX_EXEC_LINE FLUX_EXEC_STATE
set --

fx_save() {
  set +aeuvx
  fx_state=$(
    # These belong to one login, and a host that comes back has new ones.
    unset SSH_AUTH_SOCK SSH_CLIENT SSH_CONNECTION XDG_SESSION_ID KRB5CCNAME SHLVL _ fx_status
    pwd
    printf '\036umask '
    umask
    export -p
  )
  # The length, in bytes, shows whether a background job has printed into the middle.
  printf '\036%s%s\036%s %s\n' "$fx_mark" "$fx_state" "$fx_mark" "$(LC_ALL=C && echo "${#fx_state}")"
} 2>/dev/null

# From inside the line, where stdout may be a file of the user's.
# shellcheck disable=SC2317
fx_leave() {
  trap - EXIT INT TERM
  [ -p /dev/fd/1 ] || [ -S /dev/fd/1 ] || return 0
  fx_save
}

if [ -n "$fx_state" ]; then
  eval "$fx_state" 2>/dev/null
  # zsh's `cd -` goes by where the shell has really been.
  [ -z "${ZSH_VERSION-}" ] || { fx_state=$PWD && cd "${OLDPWD:-.}" && cd "$fx_state"; } 2>/dev/null || cd "$fx_state" || exit
else
  # The launcher learns which variables a login starts with, and so which ones a later line has unset.
  fx_save
fi
trap '{ fx_status=$?; [ -z "$fx_line" ] || fx_leave; } 2>/dev/null; exit $fx_status' EXIT
trap 'fx_leave; kill -INT $$' INT
trap 'fx_leave; kill -TERM $$' TERM
# The redirection makes the shell put stdout back, whatever the line has done with it.
{ eval "$fx_line"; } 9>&1 >&9 9>&-
{ fx_status=$?; fx_save; fx_line=; } 2>/dev/null
exit $fx_status
