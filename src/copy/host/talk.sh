# talk.py for a host without Python. It is joined with read.sh and, for sending, write.sh.
# shellcheck disable=SC2015,SC2034
# A tool that fails says why on stderr, which is where the launcher looks for the cause.

fx_answer() {
  printf '%s\000' "$@"
}

fx_fail() {
  [ -z "${1-}" ] || printf '%s\n' "$1" >&2
  fx_answer "failed $fx_number"
  exit 3
}

fx_has() {
  command -v "$1" >/dev/null
}

# Sets fx_text to the bytes that a word stands for. The x keeps the shell from dropping newlines at the end.
fx_decode() {
  fx_text=$1
  # shellcheck disable=SC2059
  case $1 in *\\*) fx_text=$(printf "x${1}x") fx_text=${fx_text#x} fx_text=${fx_text%x} ;; esac
}

fx_trap_signals() {
  trap 'fx_fail "it was interrupted on the host"' HUP INT TERM
  trap 'exit 3' PIPE
}

# write.sh has its own of these two.
fx_tidy() {
  :
}

fx_note_recent() {
  :
}

# Sets fx_cp to GNU's, and fx_ls to one that marks a file with an ACL, as busybox's does not. Either may be empty.
fx_find_acl_tools() {
  fx_cp='' fx_ls=''
  for fx_in in '' /usr/bin/ /bin/; do
    "${fx_in}cp" --attributes-only --version >/dev/null 2>&1 && fx_cp=${fx_in}cp fx_ls=${fx_in}ls && return
    case $("${fx_in}ls" --help 2>&1) in *BusyBox* | *"not found" | *"No such file"*) ;; *) fx_ls=${fx_in}ls ;; esac
  done
  [ -n "$fx_ls" ] || fx_has getfacl
}

fx_greet() {
  fx_sum_tool='' fx_abilities=none
  for fx_tool in sha256sum sha256 "shasum -a 256" "openssl dgst -sha256 -r"; do
    fx_has "${fx_tool%% *}" && fx_sum_tool=$fx_tool fx_abilities=sha,sums && break
  done
  # The second form is BSD's.
  fx_stat_flag=-c fx_stat_form='%f %s %Y %u %g %b %Z %h %y'
  stat -c %f / >/dev/null 2>&1 || fx_stat_flag=-f fx_stat_form='%Xp %z %m %u %g %b %c %l'
  fx_find_acl_tools && fx_abilities=$fx_abilities,acls
  # Most head programs read ahead, which would swallow the orders after a file's bytes.
  [ "$(printf ab | { head -c 1 >/dev/null; cat; })" != b ] || fx_abilities=$fx_abilities,streams
  fx_now=$(date +%s) fx_uid=$(id -u) && fx_groups=$(id -G) || fx_fail ""
  # Root may be shut out of a home on NFS. The launcher finds that out, if it has a relative path.
  cd -P . 2>/dev/null || true
  # shellcheck disable=SC2086
  fx_answer "hello $fx_uid $(printf %s, $fx_groups) $fx_abilities $PWD"
}

fx_main() {
  fx_name=$1 fx_with_times=$3 fx_number=''
  umask 077
  set -Cf
  trap fx_tidy EXIT
  fx_trap_signals
  fx_greet
  while read -r fx_order fx_words; do
    # shellcheck disable=SC2086
    set -- $fx_words
    case $fx_order in
      flush) fx_answer flushed ;;
      look | list | sum | probe | user | group | read) "fx_$fx_order" "$@" ;;
      *)
        fx_number=$1
        shift
        "fx_$fx_order" "$@"
        fx_number=
        ;;
    esac
  done
  exit 0
}
