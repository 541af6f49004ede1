# read.py for a host without Python.
# shellcheck disable=SC2015,SC2034,SC2094,SC2154

# Takes -L or --, and a path. Sets fx_mode, fx_size, fx_time, fx_owner, fx_blocks, fx_changed and fx_links, or else
# fx_cause, which is empty if nothing is there.
fx_stat() {
  fx_info=$(stat "$fx_stat_flag" "$fx_stat_form" "$1" "$2" 2>&1) || {
    fx_cause=${fx_info##*: }
    case $fx_cause in "No such file or directory" | "Not a directory") fx_cause= ;; "") fx_cause="stat failed" ;; esac
    return 1
  }
  # shellcheck disable=SC2086
  set -- $fx_info
  fx_mode=$((0x$1)) fx_size=$2 fx_owner="$4 $5" fx_blocks=$6 fx_changed=$7 fx_links=$8 fx_time=${3}000000000
  case ${10-} in *.?????????) fx_time=$3${10#*.} ;; esac
}

# With the same arguments, sets fx_fact.
fx_describe() {
  # Only going into an automount point shows what is mounted there.
  [ ! -d "$2/." ] || [ -L "$2" ] || set -- "$1" "$2/."
  fx_stat "$@" || {
    fx_fact=${fx_cause:+!$fx_cause}
    return 1
  }
  fx_more=
  case $((fx_mode >> 12)) in
    4) fx_size=0 && [ -w "$2" ] && [ -x "$2" ] && fx_more=w ;;
    10) fx_more=$(readlink "$2" && echo x) && fx_more=${fx_more%?x} || fx_fail ;;
    *) [ $((fx_blocks * 512)) -ge "$fx_size" ] && [ "$fx_size" != 0 ] || fx_more=$((fx_blocks * 512)) ;;
  esac
  case $fx_with_times$fx_time in 0* | 1-*) fx_shown=0 ;; *) fx_shown=$fx_time ;; esac
  fx_fact="${fx_info%% *} $fx_size $fx_shown $fx_owner $fx_more"
}

fx_look() {
  # No word starts with a space.
  fx_gone=' '
  for fx_word; do
    fx_fact=
    case $fx_word in "$fx_gone"*) ;; *)
      fx_decode "$fx_word"
      if ! fx_describe -- "$fx_text"; then [ -n "$fx_fact" ] || fx_gone=$fx_word/
      elif [ $((fx_mode >> 12)) = 8 ] && [ $((fx_now - fx_changed)) -lt 60 ]; then fx_note_recent "$fx_word"
      fi
      ;;
    esac
    fx_answer "$fx_fact"
  done
}

fx_list() {
  fx_follow=--
  [ "$1" != follow ] || fx_follow=-L
  fx_decode "$2" && fx_folder=$fx_text
  if [ $# = 3 ]; then
    fx_decode "$3" && set -- "$fx_folder/$fx_text"
  # A wildcard would pass over a directory that cannot be read. busybox's ls has no -f, and fails for an entry too.
  elif fx_error=$(ls -f "$fx_folder/." 2>&1 >/dev/null || ls -a "$fx_folder/." 2>&1 >/dev/null) ||
    { [ -r "$fx_folder/." ] && case $fx_error in *"$fx_folder/./"*) ;; *) false ;; esac }; then
    set +f
    set -- "$fx_folder"/* "$fx_folder"/.[!.]* "$fx_folder"/..?*
    set -f
  elif fx_stat -- "$fx_folder/." || [ -n "$fx_cause" ]; then fx_fail "$fx_error"
  else
    fx_answer ""
    return
  fi
  for fx_entry; do
    # One that is not there may be a wildcard that matched nothing.
    fx_describe "$fx_follow" "$fx_entry"
    [ -z "$fx_fact" ] || fx_answer "${fx_entry##*/}/$fx_fact"
  done
  fx_answer listed
}

# Sets fx_found to the sum of stdin, or to "-" if the host has no tool for it.
fx_sum_input() {
  fx_found=-
  [ -z "$fx_sum_tool" ] || fx_found=$($fx_sum_tool) || return
  fx_found=${fx_found%% *}
}

fx_sum() {
  fx_decode "$1"
  { [ -f "$fx_text" ] && fx_sum_input <"$fx_text"; } 2>/dev/null || fx_found=
  fx_answer "$fx_found"
}

fx_probe() {
  fx_decode "$1" && fx_found=
  # Opening it gives the reason. A program that is running may be replaced all the same.
  [ -w "$fx_text" ] || [ ! -f "$fx_text" ] ||
    case $({ true >>"$fx_text"; } 2>&1) in *"ead-only"*) fx_found=r ;; "" | *"file busy") ;; *) fx_found=d ;; esac
  [ -r "$fx_text" ] || fx_found=${fx_found}u
  ! fx_stat -- "$fx_text" || [ "$fx_links" -le 1 ] || fx_found=${fx_found}l
  [ ! -x "$fx_text" ] || [ -z "$(
    PATH=$PATH:/usr/sbin:/sbin
    { getcap "$fx_text" || getfattr -n security.capability "$fx_text"; } 2>/dev/null
  )" ] || fx_found=${fx_found}c
  fx_answer "$fx_found"
}

# Takes passwd or group, and a name or number. Sets fx_line to its entry.
fx_find() {
  fx_decode "$2"
  if fx_has getent; then
    fx_line=$(getent "$1" "$fx_text")
    return
  fi
  while read -r fx_line; do
    fx_rest=${fx_line#*:*:}
    [ "${fx_line%%:*}" != "$fx_text" ] && [ "${fx_rest%%:*}" != "$fx_text" ] || return 0
  done <"/etc/$1"
  return 1
}

fx_user() {
  fx_find passwd "$1" || {
    fx_answer ""
    return
  }
  fx_line=${fx_line#*:*:} && fx_rest=${fx_line#*:} && fx_home=${fx_line%:*}
  fx_answer "${fx_line%%:*} ${fx_rest%%:*} ${fx_home##*:}"
}

fx_group() {
  fx_find group "$1" && fx_line=${fx_line#*:*:} || fx_line=
  fx_answer "${fx_line%%:*}"
}

# Prints the first and the last 64 KiB block of each stretch of data in stdin. GNU grep skips holes without reading
# them, and with -z its line numbers count the zeros.
fx_extents() {
  { grep -azn -e x -e '[^x]'; [ $? -gt 1 ] || printf 'end\000'; } | tr '\000\n' '\nx' | awk '
    $0 == "end" { if (last != "") printf "%.0f %.0f ", first, last; print "end"; exit }
    { colon = index($0, ":"); start = substr($0, 1, colon - 1) - 1 + taken; taken += length($0) - colon }
    { from = int(start / 65536); to = int((start + length($0) - colon - 1) / 65536) }
    last != "" && from > last + 1 { printf "%.0f %.0f ", first, last; last = "" }
    { if (last == "") first = from; last = to }'
}

# Prints $2 bytes of stdin from offset $1, or fewer if it is too short. dd seeks.
fx_part() {
  if [ "$1" = 0 ]; then head -c "$2"; else dd bs=65536 skip=$(($1 / 65536)) count=$((($2 + 65535) / 65536)) 2>/dev/null | head -c "$2"; fi
}

# The launcher counts on the length, so a file that has shrunk is filled up. Its sum, which is taken by itself, then differs.
fx_send_part() {
  fx_answer "data $1 $2"
  { fx_error=$({ { fx_part "$@" <&3 2>&7 || echo "it cannot be read" >&7; cat /dev/zero 2>/dev/null; } | head -c "$2" >&8; } 7>&1); } 8>&1 &&
    [ -z "$fx_error" ] || fx_fail "${fx_error%%[[:cntrl:]]*}"
  fx_found=-
  if [ -n "$fx_sum_tool" ]; then
    fx_found=$(fx_part "$@" <&4 | $fx_sum_tool) || fx_fail
  else
    [ "$(fx_part "$@" <&4 | wc -c)" -eq "$2" ] || fx_fail "it changed while it was being read"
  fi
  fx_answer "${fx_found%% *}"
}

# Where no sum covers all of a file, only its size and time tell of a change. A log may grow.
fx_check_unchanged() {
  ! fx_stat -L "$fx_path" || [ "$fx_size" -gt "$fx_length" ] || [ "$fx_size $fx_time" = "$fx_length $fx_before" ] ||
    fx_fail "it changed while it was being read"
}

fx_send_sparse() {
  # grep holds a whole stretch in memory, and a file that is merely compressed on its disk is one stretch.
  [ "$fx_length" -gt 67108864 ] && [ "$fx_blocks" -lt 524288 ] && [ $((fx_blocks * 512 * 32)) -lt "$fx_length" ] || return
  # A failure of dd shows only in the sum.
  [ -n "$fx_sum_tool" ] && fx_has dd || return
  case $(grep --version 2>&1) in *"(GNU grep)"*) fx_map=$(fx_extents <"$fx_path" 2>/dev/null) ;; *) fx_map= ;; esac
  case $fx_map in *end) ;; *) return 1 ;; esac
  # shellcheck disable=SC2086
  set -- $fx_map
  while [ "$1" != end ] && [ $(($1 * 65536)) -lt "$fx_length" ]; do
    fx_end=$((($2 + 1) * 65536 < fx_length ? ($2 + 1) * 65536 : fx_length))
    fx_send_part $(($1 * 65536)) $((fx_end - $1 * 65536)) 3<"$fx_path" 4<"$fx_path" || fx_fail
    shift 2
  done
  fx_check_unchanged
}

fx_send() {
  fx_length=$fx_size fx_before=$fx_time
  fx_answer "$fx_fact"
  [ "$fx_length" = 0 ] || fx_send_sparse || fx_send_part 0 "$fx_length"
}

# Another file may have taken its name before it was opened, or may do so later.
fx_send_opened() {
  fx_seen=$fx_info
  [ ! -f /dev/fd/3 ] || fx_path=/dev/fd/3
  fx_describe -L "$fx_path" && { [ "$fx_path" = /dev/fd/3 ] || [ "$fx_info" = "$fx_seen" ]; } ||
    fx_fail "it changed while it was being read"
  fx_send || fx_fail
  [ -n "$fx_sum_tool" ] || fx_check_unchanged
}

# What /proc and /sys give as a size says nothing.
fx_send_unsized() {
  fx_copy=$(mktemp "${TMPDIR:-/tmp}/$fx_name.XXXXXX") || fx_fail
  {
    rm -f "$fx_copy"
    head -c 67108864 "$fx_path" >&5 && fx_size=$(($(wc -c <&6))) || fx_fail
    [ "$fx_size" != 67108864 ] || fx_fail "it has no size, and no end"
    fx_fact="${fx_fact%% *} $fx_size ${fx_fact#* * }"
    fx_send
  } 3<"$fx_copy" 4<"$fx_copy" 5>|"$fx_copy" 6<"$fx_copy"
}

fx_read() {
  fx_decode "$1" && fx_path=$fx_text
  fx_describe -L "$fx_path" || {
    [ -z "$fx_cause" ] || fx_fail "$fx_cause"
    fx_answer ""
    return
  }
  [ $((fx_mode >> 12)) = 8 ] || fx_fail "it is not a file or a directory"
  if [ "$fx_blocks" = 0 ] && [ "$fx_size" -le 65536 ] &&
    { [ "$fx_size" = 0 ] && [ "$(head -c 1 "$fx_path" 2>&1 | wc -c)" -ne 0 ] ||
      case $(readlink -f "$fx_path") in /proc/* | /sys/*) ;; *) false ;; esac }; then
    fx_send_unsized
  else
    { fx_send_opened; } 3<"$fx_path" 4<"$fx_path" || fx_fail
  fi
  fx_answer end
}
