# Turns the shell that the wrapper has started into the command. Messages go to stdout, while the command's own
# stdout and stderr wait on descriptors 3 and 4.
#
# The launcher sends this as one compound command, so that a part of it runs nothing. Before it come the command's
# words as "$@", its PATH, the function fx_export, which exports its other variables, and these:
#   fx_token      marks a message on stderr
#   fx_directory  empty for the login directory
#   fx_required   1 if there is no other place to run
# shellcheck disable=SC2154,SC2317

fx_fail() {
  echo "failed $1 $fx_moved"
  exit
}

fx_is_program() {
  [ -f "$fx_file" ] && [ -x "$fx_file" ]
}

# Sets fx_file, or fails as execvp(3) would. Afterwards 126 and 127 could be the command's own status.
fx_find() {
  case $1 in
    */*)
      fx_file=$1
      case $1 in -*) fx_file=./$1 ;; esac
      fx_is_program && return
      [ -e "$fx_file" ] && fx_fail EACCES
      fx_folder=${fx_file%/*}
      while [ ! -e "$fx_folder" ] && [ "$fx_folder" != "${fx_folder%/*}" ]; do fx_folder=${fx_folder%/*}; done
      [ -d "$fx_folder" ] && [ ! -x "$fx_folder" ] && fx_fail EACCES
      fx_fail ENOENT
      ;;
    *)
      fx_rest=$PATH: fx_error=ENOENT
      while [ -n "$fx_rest" ]; do
        fx_folder=${fx_rest%%:*} fx_rest=${fx_rest#*:}
        fx_file=${fx_folder:-.}/$1
        fx_is_program && return
        [ -f "$fx_file" ] && fx_error=EACCES
      done
      fx_fail $fx_error
      ;;
  esac
}

# Otherwise only `exec` would find out, after we have said that it started. The system's own programs are passed
# over, since `read` goes through a binary byte by byte.
fx_check_interpreter() {
  case $fx_file in /bin/* | /sbin/* | /usr/bin/* | /usr/sbin/*) return ;; esac
  read -r fx_first fx_rest <"$fx_file"
  case $fx_first in
    "#!") fx_first=${fx_rest%%[[:blank:]]*} ;;
    "#!"*) fx_first=${fx_first#??} ;;
    *) return ;;
  esac
  [ -z "$fx_first" ] || [ -e "$fx_first" ] || fx_fail ENOENT
}

fx_late_failure() {
  printf '\036%s failed %s\n' "$fx_token" "$1" >&2
}

exec 2>/dev/null
fx_moved=0
if [ -n "$fx_directory" ] && ! cd "$fx_directory"; then
  [ "$fx_required" = 0 ] || fx_fail directory
  fx_moved=1
  cd /tmp || cd / || fx_fail directory
fi
unset OLDPWD
fx_find "$1"
fx_check_interpreter
# bash's exec would take such a name for an option.
case $1 in -*) shift && set -- "$fx_file" "$@" ;; esac
echo "started $$ $fx_moved" || exit
# shellcheck disable=SC3044
[ -z "${BASH_VERSION-}" ] || shopt -s execfail
fx_export
exec >&3 2>&4 3>&- 4>&-
# If exec fails, dash exits and bash goes on.
trap 'fx_late_failure $?' EXIT
# shellcheck disable=SC2093
exec "$@"
exit
