# What the prompt's shell reads first: the functions that surround each line (see ../code.ts). They must work whatever
# options, functions and IFS the user has set. fx_mark and fx_typed come before this.
# shellcheck disable=SC2016,SC2034,SC2154

fx_say() {
  "$fx_builtin" printf '\036%s %s\n' "$fx_mark" "$1" >&2
  "$fx_builtin" printf '\036%s %s\n' "$fx_mark" "$1"
}

fx_begin() {
  fx_how=running
  fx_say "began $$"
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

# A line that did not reach its own end was cut short by an error.
fx_after() {
  [ "$fx_how" != running ] || fx_end error "$@"
}

fx_report() {
  # A message is one short line.
  case $PWD in *[[:cntrl:]]*) fx_directory= ;; *) fx_directory=$PWD ;; esac
  [ ${#fx_directory} -lt 1000 ] || fx_directory=
  case $fx_options in *-e*) fx_option=1 ;; *) fx_option=0 ;; esac
  fx_say "done $fx_how $fx_status $fx_option ${!:-0} $fx_directory"
}

fx_how=whole fx_status=0 fx_options=: fx_builtin=command fx_guard=$fx_typed
# Ends a line from within a trap, through any loops and functions. Each shell has its own way, if any.
case ${ZSH_VERSION:+zsh}${BASH_VERSION:+bash}${KSH_VERSION-} in
  zsh*) fx_unwind='case $ZSH_EVAL_CONTEXT in *file*) exit $fx_status ;; *) break 9999 ;; esac' fx_builtin=builtin fx_guard= ;;
  # A builtin with too many arguments makes bash drop all that it was doing.
  bash*) fx_unwind='command shift 1 2; exit $fx_status' ;;
  Version*) fx_unwind='[ "${.sh.level}" = 0 ] || exit $fx_status; break 9999' fx_guard=1 ;;
  ?*) fx_unwind='exit $fx_status' fx_guard=1 ;;
  # An error ends all up to the `command` in front of the line.
  *) fx_unwind=': "${fx_never_set?}"' fx_guard=1 ;;
esac

for fx_signal in HUP:129 INT:130 QUIT:131 USR1:138 USR2:140 TERM:143 VTALRM:137; do
  # shellcheck disable=SC2064 # Only $fx_how and $- are left for later.
  trap "{ case \$fx_how in running) fx_end signal ${fx_signal#*:} \"\$-\"; $fx_unwind ;; esac; } 2>/dev/null" "${fx_signal%:*}"
done
