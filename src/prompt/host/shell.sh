# What the prompt's shell reads first: the functions that surround each line (see ../code.ts). They must work whatever
# options, functions and IFS the user has set. fx_mark and fx_typed come before this.
# shellcheck disable=SC2016,SC2034,SC2154

fx_say() {
  "$fx_builtin" printf '\036%s %s\n' "$fx_mark" "$1" >&2
  "$fx_builtin" printf '\036%s %s\n' "$fx_mark" "$1"
}

fx_begin() {
  fx_how=running
  # zsh alone does not export a variable that is set in front of `eval`.
  case ${ZSH_VERSION-} in ?*) export FLUX_EXEC_LINE ;; esac
  fx_say "began $$:${fx_unwind:+1}"
}

# Gives a line the $? of the one before it.
fx_last() {
  return "$fx_status"
}

# fx_end HOW STATUS OPTIONS. The options that would show our code or trip it up are off between lines.
fx_end() {
  set +aevx
  fx_how=$1 fx_status=$2 fx_options=:
  for fx_option in a e v x; do
    case $3 in *"$fx_option"*) fx_options="$fx_options; set -$fx_option" ;; esac
  done
}

# In busybox, the `command` in front of a line also catches an error in a subshell, which would go on as a second shell.
fx_end_subshell() {
  [ "$fx_how" != running ] || [ "$(exec /bin/sh -c 'echo $PPID')" = $$ ] || exit "$1"
  return "$1"
}

# A line that did not reach its own end was cut short by an error, or by a stray `break`.
fx_after() {
  case $fx_how:$1 in
    running:0) fx_end whole "$@" ;;
    running:*) fx_end error "$@" ;;
  esac
  fx_next=break fx_leaving=
}

fx_report() {
  # A message is one short line.
  fx_directory=${PWD-}
  case $fx_directory in *"$fx_newline"*) fx_directory= ;; esac
  [ ${#fx_directory} -lt 1000 ] || fx_directory=
  case $fx_options in *-e*) fx_option=1 ;; *) fx_option=0 ;; esac
  fx_say "done $fx_how $fx_status $fx_option ${!:-0} $fx_directory"
}

fx_how=whole fx_status=0 fx_options=: fx_next=break fx_builtin=command fx_guard=$fx_typed fx_recover=: fx_check=: fx_newline='
'
unset FLUX_EXEC_LINE
# fx_unwind ends a line from within a trap, through any loops and functions. Each shell has its own way, if any.
case ${ZSH_VERSION:+zsh}${BASH_VERSION:+bash}${KSH_VERSION:+ksh} in
  zsh*)
    fx_builtin=builtin fx_guard=
    fx_unwind='case $ZSH_EVAL_CONTEXT in *file*) exit $fx_status ;; *) break 9999 ;; esac'
    ;;
  # A builtin with too many arguments makes bash drop all that it was doing. It then believes that it is still in the
  # trap, which changes what `return` gives, unless that is a DEBUG trap. So it is made to leave one of those too.
  bash*)
    fx_unwind='command shift 1 2; exit $fx_status'
    fx_recover='trap "trap - DEBUG; command shift 1 2" DEBUG; :'
    ;;
  ksh) fx_guard=1 fx_unwind= ;;
  # dash and busybox leave one function's loops, or the function, at a time. So the trap sets itself off again, until
  # it is outside the line, where FLUX_EXEC_LINE is not set. If the line has unset that, only the shell's end stops it.
  *)
    fx_guard=1 fx_check='[ "${FLUX_EXEC_LINE-}" ] || exit $fx_status'
    fx_unwind='case ${FLUX_EXEC_LINE-}:$fx_next in
      ?*:break) fx_next=return; break 9999 $(kill -VTALRM $$) ;;
      ?*:return) fx_next=break; return $(kill -VTALRM $$) ;;
    esac'
    ;;
esac

for fx_signal in HUP:129 INT:130 QUIT:131 USR1:138 USR2:140 TERM:143 VTALRM:137; do
  # shellcheck disable=SC2064 # What is for later is escaped.
  [ -z "$fx_unwind" ] || trap "{
    case \$fx_how in running) fx_end signal ${fx_signal#*:} \"\$-\"; fx_leaving=1; $fx_check ;; esac
    case \${fx_leaving-} in 1) $fx_unwind ;; esac
  } 2>/dev/null" "${fx_signal%:*}"
done
