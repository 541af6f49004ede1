# agent.py for a host without Python, and for a copy so small that starting Python would be most of the work.
# shellcheck disable=SC2015
# A tool that fails says why on stderr. `head` may read ahead, so after a file's bytes the launcher waits for `got`.
fx_name=$1.${FLUX_EXEC_RANK-0} fx_dry_run=$2 fx_preserve=$3 fx_temporary='' fx_number=''
umask 077
set -C
trap '[ -z "$fx_temporary" ] || rm -f "$fx_temporary" "$fx_temporary.old"' EXIT

fx_heed_signals() {
  trap 'echo "it was interrupted on the host" >&2; exit 3' HUP INT TERM
  trap 'exit 3' PIPE
}
fx_heed_signals

fx_summer=
for fx_tool in sha256sum sha256 "shasum -a 256" "openssl dgst -sha256 -r"; do
  command -v "${fx_tool%% *}" >/dev/null && fx_summer=$fx_tool && break
done

fx_answer() {
  printf '%s\000' "$1"
}

fx_fail() {
  [ -z "${1-}" ] || echo "$1" >&2
  [ -z "$fx_number" ] || fx_answer "failed $fx_number"
  exit 3
}

# Sets fx_text. The x keeps the shell from dropping newlines at the end.
fx_decode() {
  fx_text=$1
  # shellcheck disable=SC2059
  case $1 in *\\*) fx_text=$(printf "x${1}x") fx_text=${fx_text#x} fx_text=${fx_text%x} ;; esac
}

fx_read_link() {
  fx_text=$(readlink "$@" && echo x) || return
  fx_text=${fx_text%?x}
}

# Sets fx_found, to "-" if the host has no tool for it.
fx_sum_of() {
  fx_found=-
  [ -z "$fx_summer" ] || fx_found=$($fx_summer <"$1") || return
  fx_found=${fx_found%% *}
}

# Sets fx_old_mode, fx_old_size, fx_old_time and fx_old_owner. The second form is BSD's.
fx_stat() {
  fx_info=$(stat -Lc '%a %s %Y %u:%g' "$1" 2>/dev/null || stat -Lf '%Mp%Lp %z %m %u:%g' "$1") || return
  # shellcheck disable=SC2086
  set -- $fx_info
  fx_old_mode=$1 fx_old_size=$2 fx_old_time=$3 fx_old_owner=$4
}

fx_set_time() {
  { touch -d "@$fx_time" "$1" || touch -d "@${fx_time%.*}" "$1"; } 2>/dev/null ||
    touch -t "$(date -r "${fx_time%.*}" +%Y%m%d%H%M.%S)" "$1"
}

fx_correct() {
  fx_stat "$fx_path" || fx_fail
  if [ $((0$fx_old_mode)) = $((0$fx_mode)) ]; then
    [ "$fx_preserve" = 1 ] && [ "$fx_old_time" != "${fx_time%.*}" ] || return 0
  fi
  fx_answer "changed $fx_number"
  [ "$fx_dry_run" = 0 ] || return 0
  # With fewer digits, GNU's chmod would leave a directory's setgid bit.
  chmod "00$fx_mode" "$fx_path" || fx_fail
  [ "$fx_preserve" = 0 ] || fx_set_time "$fx_path" || fx_fail
}

# Whoever may make a link must not steer a copy with it to what is not theirs.
fx_check_link() {
  [ -L "$1" ] || return 0
  [ -e "$1" ] || fx_fail "it is a link to nothing"
  fx_maker=$(stat -c %u "$1" 2>/dev/null || stat -f %u "$1") && fx_stat "$1" || fx_fail
  case $fx_maker in
    0 | "${fx_old_owner%:*}" | "$(id -u)") ;;
    *) fx_fail "the way to it is through another user's link, to what is not theirs" ;;
  esac
  [ "$1" = "$fx_path" ] || return 0
  fx_read_link -f "${1%/*}/" && set -- "$1" "$fx_text" && fx_read_link -f "$1" || fx_fail
  printf '%s\000' "behind $fx_number" "$2" "$fx_text"
}

fx_announce() {
  [ "$fx_dry_run" = 0 ] || [ ! -e "${fx_path%/*}/" ] || [ -w "${fx_path%/*}/" ] || [ -e "$fx_path" ] ||
    fx_fail "its directory cannot be written to"
  fx_answer "$1 $fx_number"
}

fx_parent() {
  fx_part=$fx_path
  while [ "${fx_part%/*}" != "$fx_part" ]; do
    fx_check_link "$fx_part"
    fx_part=${fx_part%/*}
  done
  [ -d "$fx_path" ] || fx_fail "there is no such directory"
}

fx_close() {
  [ -e "$fx_path" ] || return 0
  [ "$fx_preserve" = 1 ] || [ ! -g "$fx_path" ] || fx_mode=$(printf %o $((0$fx_mode | 02000)))
  fx_correct
}

fx_directory() {
  [ "$fx_sum" = named ] || [ ! -L "$fx_path" ] || fx_fail "it is a link there, and a directory here"
  fx_check_link "$fx_path"
  [ -d "$fx_path" ] && return
  [ -e "$fx_path" ] && [ ! -d "$fx_path" ] && fx_fail "it is not a directory there"
  fx_announce changed
  # Another host may share this file system.
  [ "$fx_dry_run" = 1 ] || mkdir -m "$(printf %o $((0$fx_mode | 0700)))" "$fx_path" || [ -d "$fx_path" ] || fx_fail
}

fx_is_our_link() {
  [ -L "$fx_path" ] && fx_read_link "$fx_path" && [ "$fx_text" = "$fx_sum" ]
}

fx_link() {
  fx_is_our_link && return
  [ -L "$fx_path" ] || [ -f "$fx_path" ] || [ ! -e "$fx_path" ] || fx_fail "it is a directory or a device there"
  fx_announce changed
  [ "$fx_dry_run" = 1 ] || ln -sfn -- "$fx_sum" "$fx_path" || fx_is_our_link || fx_fail
}

fx_file() {
  fx_check_link "$fx_path"
  if [ -e "$fx_path" ]; then
    [ -f "$fx_path" ] || fx_fail "it is a directory or a device there"
    # For a large file, its size is the cheaper test.
    if { [ "${#fx_size}" -lt 7 ] || { fx_stat "$fx_path" && [ "$fx_old_size" = "$fx_size" ]; }; } &&
      fx_sum_of "$fx_path" 2>/dev/null && [ "$fx_found" = "$fx_sum" ]; then
      [ "$fx_preserve" = 0 ] || fx_correct
      return
    fi
    [ -w "$fx_path" ] || true >>"$fx_path" || fx_fail
  fi
  fx_announce want
}

fx_receive() {
  if [ "$fx_size" = 0 ]; then true; else head -c "$fx_size"; fi >"$fx_temporary" || fx_fail
  fx_sum_of "$fx_temporary" || fx_fail
  if [ "$fx_found" = - ]; then
    [ "$(wc -c <"$fx_temporary")" -eq "$fx_size" ] || fx_fail "it did not arrive whole"
  elif [ "$fx_found" != "$fx_sum" ]; then
    fx_fail "what arrived does not have the source's sum"
  fi
}

fx_take_over() {
  fx_stat "$fx_path" || fx_fail
  chown "$fx_old_owner" "$fx_temporary" 2>/dev/null || fx_fail "its owner cannot be kept; use --sudo"
  # With GNU's tools, the ACL and the SELinux label are kept too.
  cp --attributes-only --preserve=mode "$fx_path" "$fx_temporary" 2>/dev/null
  [ ! -e /sys/fs/selinux/enforce ] || chcon --reference="$fx_path" "$fx_temporary" 2>/dev/null
  [ "$fx_preserve" = 1 ] || fx_mode=$fx_old_mode
}

# A mount point cannot be replaced. If writing into it fails, the old contents go back.
fx_overwrite() {
  cat "$fx_path" >"$fx_temporary.old" || fx_fail
  trap '' HUP INT TERM PIPE
  cat "$fx_temporary" >|"$fx_path" || {
    cat "$fx_temporary.old" >|"$fx_path" && fx_fail
    rm -f "$fx_temporary"
    fx_text=$fx_temporary.old fx_temporary=
    fx_fail "it is half written; the old contents are in $fx_text"
  }
  fx_heed_signals
  rm -f "$fx_temporary" "$fx_temporary.old"
  [ "$fx_preserve" = 0 ] || fx_correct
}

fx_put() {
  if [ -L "$fx_path" ]; then
    fx_check_link "$fx_path"
    fx_path=$fx_text
  fi
  fx_temporary=${fx_path%/*}/$fx_name
  fx_receive
  if [ -z "$fx_summer" ] && cmp -s "$fx_temporary" "$fx_path" 2>/dev/null; then
    rm -f "$fx_temporary"
    fx_answer "same $fx_number"
    [ "$fx_preserve" = 0 ] || fx_correct
    return
  fi
  [ ! -e "$fx_path" ] || fx_take_over
  chmod "$fx_mode" "$fx_temporary" || fx_fail
  [ "$fx_preserve" = 0 ] || fx_set_time "$fx_temporary" || fx_fail
  fx_error=$(mv -f "$fx_temporary" "$fx_path" 2>&1) ||
    case $fx_error in *"esource busy") fx_overwrite ;; *) fx_fail "$fx_error" ;; esac
  fx_temporary=
}

# With `follow`, a link stands for what is behind it. A third argument is the only name to look for.
fx_list() {
  fx_links=$1
  [ $# = 3 ] || [ ! -d "$2" ] || [ ! -x "$2" ] || [ -r "$2" ] || fx_fail "Permission denied"
  if [ $# = 3 ]; then set -- "$2/$3"; else set -- "$2"/* "$2"/.[!.]* "$2"/..?*; fi
  for fx_entry; do
    if [ "$fx_links" = keep ] && [ -L "$fx_entry" ]; then
      fx_read_link "$fx_entry" || fx_fail
      fx_answer "link 0 ${fx_entry##*/}"
      fx_answer "$fx_text"
    elif [ -d "$fx_entry" ]; then fx_answer "directory 0 ${fx_entry##*/}"
    elif [ -f "$fx_entry" ]; then fx_answer "file 0 ${fx_entry##*/}"
    elif [ -e "$fx_entry" ]; then fx_answer "other 0 ${fx_entry##*/}"
    fi
  done
  fx_answer listed
}

fx_get() {
  ls -dL "$fx_path" >/dev/null && fx_stat "$fx_path" || fx_fail
  if [ -d "$fx_path" ]; then
    [ -x "$fx_path" ] || fx_fail "Permission denied"
    fx_answer "directory $fx_old_mode 0 $fx_old_time.0"
    fx_list keep "$fx_path"
    return
  fi
  [ -f "$fx_path" ] || fx_fail "it is not a file or a directory"
  fx_text=$fx_path
  case $fx_old_size in 0 | 4096 | 65536) fx_read_link -f "$fx_path" ;; esac
  case $fx_text in /proc/* | /sys/*)
    # What these give as a size says nothing.
    fx_temporary=${TMPDIR:-/tmp}/$fx_name
    head -c 67108864 "$fx_path" >"$fx_temporary" && chmod "$fx_old_mode" "$fx_temporary" || fx_fail
    fx_path=$fx_temporary
    fx_stat "$fx_path" || fx_fail
    [ "$fx_old_size" != 67108864 ] || fx_fail "it has no size, and no end"
    ;;
  esac
  [ -r "$fx_path" ] && fx_sum_of "$fx_path" || fx_fail "Permission denied"
  fx_before="$fx_old_mode $fx_old_size $fx_old_time.0"
  if [ "$fx_found" = "$1" ] && [ "$1" != - ]; then fx_answer "same $fx_before"
  elif fx_answer "file $fx_before" && [ "$fx_dry_run" = 0 ]; then
    [ "$fx_old_size" = 0 ] || head -c "$fx_old_size" "$fx_path" || fx_fail
    fx_stat "$fx_path" || fx_fail
    [ "$fx_before" = "$fx_old_mode $fx_old_size $fx_old_time.0" ] || fx_fail "it changed while it was being read"
    fx_answer "$fx_found"
  fi
  [ -z "$fx_temporary" ] || rm -f "$fx_temporary"
  fx_temporary=
}

fx_answer sh
while read -r fx_order fx_words; do
  set -f
  # shellcheck disable=SC2086
  set -- $fx_words
  set +f
  fx_number=
  case $fx_order in
    end) fx_answer ended && exit ;;
    flush) fx_answer flushed ;;
    list) fx_decode "$1" && fx_path=$fx_text && fx_decode "${2-}" && fx_list follow "$fx_path" ${2+"$fx_text"} ;;
    get) fx_decode "$3" && fx_path=$fx_text && fx_get "$2" ;;
    *)
      fx_number=$1 fx_size=$2 fx_mode=$3 fx_time=$4
      fx_decode "$5" && fx_sum=$fx_text
      fx_decode "$6" && fx_path=$fx_text
      if [ $# = 7 ] && [ -d "$fx_path" ]; then
        fx_check_link "$fx_path"
        fx_decode "$7" && fx_path=$fx_path/$fx_text
        fx_answer "inside $fx_number"
      fi
      case $fx_order in
        parent) fx_parent ;;
        directory) fx_directory ;;
        close) fx_close ;;
        link) fx_link ;;
        file) fx_sum=${fx_sum%:*}; fx_file ;;
        put) fx_sum=${fx_sum%:*}; fx_put; fx_answer got ;;
      esac
      ;;
  esac
done
exit 3
