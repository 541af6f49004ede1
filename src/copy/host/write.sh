# write.py for a host without Python. Lists hold paths as words, the way that orders have them.
# shellcheck disable=SC2015,SC2034,SC2086,SC2154

fx_staged='' fx_temporary='' fx_openable='' fx_opened='' fx_private='' fx_files='' fx_folders='' fx_count=0

# Sets fx_path, and fx_parent to the word for its directory, with a slash at the end.
fx_set_path() {
  fx_decode "$1"
  fx_path=$fx_text fx_parent=${1%/*}/
}

fx_note_folder() {
  case $fx_folders in *" $1 "*) ;; *) fx_folders="$fx_folders $1 " fx_count=$((fx_count + 1)) ;; esac
}

fx_note_file() {
  fx_files="$fx_files $1" fx_count=$((fx_count + 1))
  fx_note_folder "${1%/*}/"
}

fx_note_recent() {
  if [ "$fx_count" -lt 256 ]; then fx_note_file "$1"; else fx_note_folder "${1%/*}/"; fi
}

# Runs a command that changes the directory of fx_path, and sets fx_error to all that it prints. Another host that
# shares a read-only directory may close it at any time.
fx_change() {
  fx_tries=0
  until fx_error=$("$@" 2>&1); do
    case $fx_error in *denied) ;; *) return 1 ;; esac
    case $fx_openable in *" $fx_parent "*) fx_open "${fx_parent%/}" ;; *) return 1 ;; esac
    [ $((fx_tries += 1)) -lt 100 ] || return
  done
}

# Sets fx_temporary to a new file beside fx_path. A redirection would leave its mode to the directory's default ACL.
fx_make_temporary() {
  fx_change mktemp "${fx_path%/*}/$fx_name.XXXXXX" || fx_fail "$fx_error"
  fx_temporary=$fx_error
}

fx_remove_temporary() {
  [ -z "$fx_temporary" ] || fx_change rm -rf "$fx_temporary" "$fx_temporary.old" "$fx_temporary.like"
  fx_temporary=
}

fx_tidy() {
  trap '' HUP INT TERM PIPE
  fx_remove_temporary
  for fx_one in $fx_staged; do
    eval "fx_temporary=\$fx_temporary_$fx_one; fx_set_path \"\${fx_details_$fx_one##* }\""
    fx_remove_temporary
  done
  fx_close >/dev/null
}

# Owners, modes and times

# Takes a uid, a gid and a path.
fx_set_owner() {
  [ "$1 $2" != "-1 -1" ] || return 0
  case $2 in -1) fx_wanted=$1 ;; *) fx_wanted=${1#-1}:$2 ;; esac
  chown -h "$fx_wanted" "$3" 2>/dev/null && return
  fx_stat -- "$3" && case $1 in -1 | "${fx_owner% *}") ;; *) false ;; esac &&
    case $2 in -1 | "${fx_owner#* }") ;; *) false ;; esac
}

fx_require_owner() {
  fx_set_owner "$@" || fx_fail "its owner cannot be kept or set; use --sudo"
}

# Takes a mode and a path. Sets fx_actual, and fx_cause if the path is more open than that mode.
fx_is_closed() {
  fx_stat -- "$2" || fx_fail "${fx_cause:-No such file or directory}"
  fx_actual=$(printf %o $((fx_mode & 07777)))
  fx_cause="its file system would give it mode $fx_actual, which is more open than $1"
  [ $((fx_mode & ~0$1 & 066)) = 0 ]
}

# Some file systems refuse to change a mode, and some only seem to.
fx_set_mode() {
  # With fewer digits, GNU's chmod would leave a directory's setgid bit.
  fx_error=$(chmod "00000$1" "$2" 2>&1) ||
    case $fx_error in *"not permitted" | *denied | *"not supported" | *"not implemented" | *"Invalid argument") ;; *) fx_fail "$fx_error" ;; esac
  fx_is_closed "$@" || fx_fail "$fx_cause"
  # Another host may have just opened a directory for its owner.
  [ $(((fx_mode ^ 0$1) & (fx_mode >> 12 == 4 ? 07077 : 07777))) = 0 ] || fx_answer "mode $fx_number $fx_actual"
}

fx_set_time() {
  [ "$1" != - ] || return 0
  fx_seconds=${1%?????????}
  { touch -cd "@$fx_seconds.${1#"$fx_seconds"}" "$2" || touch -cd "@$fx_seconds" "$2"; } 2>/dev/null ||
    touch -ct "$(date -r "$fx_seconds" +%Y%m%d%H%M.%S 2>/dev/null || date -d "@$fx_seconds" +%Y%m%d%H%M.%S)" "$2" || fx_fail
}

fx_has_acl() {
  if [ -n "$fx_ls" ]; then
    case $("$fx_ls" -ld "$1") in ??????????+*) ;; *) false ;; esac
  else
    [ -n "$(getfacl -s "$1" 2>/dev/null)" ]
  fi
}

fx_copy_attributes() {
  {
    [ -n "$fx_cp" ] && {
      "$fx_cp" --attributes-only --preserve=mode,xattr "$1" "$2" || "$fx_cp" --attributes-only --preserve=mode "$1" "$2"
    } || { fx_acl=$(getfacl -cn "$1") && printf '%s\n' "$fx_acl" | setfacl --set-file=- "$2"; }
  } 2>/dev/null || { ! fx_has_acl "$1" && ! fx_has_acl "$2"; } || fx_fail "its ACL cannot be kept without GNU cp or setfacl"
}

# Gives fx_temporary the ACL and the labels of fx_path. The tools copy the old mode and capabilities too, so those go
# to an empty file first, where they can be mended with no harm done.
fx_keep_attributes() {
  [ -f "$fx_path" ] || return 0
  fx_change touch "$fx_temporary.like" || fx_fail "$fx_error"
  fx_copy_attributes "$fx_path" "$fx_temporary.like"
  chown -h "$fx_uid" "$fx_temporary.like" 2>/dev/null
  ! fx_has setfattr || setfattr -x security.ima "$fx_temporary.like" 2>/dev/null
  chmod "00000$1" "$fx_temporary.like" 2>/dev/null
  fx_copy_attributes "$fx_temporary.like" "$fx_temporary"
  fx_change rm -f "$fx_temporary.like"
  [ ! -e /sys/fs/selinux/enforce ] || chcon --reference="$fx_path" "$fx_temporary" 2>/dev/null
}

# The steps

fx_mkdir() {
  fx_set_path "$4"
  fx_note_folder "$fx_parent"
  fx_first=$1
  [ "$2 $3" = "-1 -1" ] || fx_first=700
  # Another host may share this file system.
  [ -L "$fx_path" ] || [ ! -d "$fx_path" ] || return 0
  fx_change mkdir -m "$fx_first" "$fx_path" || { [ -d "$fx_path" ] && [ ! -L "$fx_path" ]; } || fx_fail "$fx_error"
  fx_note_folder "$4/"
  fx_final=$1
  [ ! -g "${fx_path%/*}/" ] || fx_final=$(printf %o $((0$1 | 02000)))
  fx_cause="its owner cannot be kept or set; use --sudo"
  # A second run would take a directory that is not right for one that had always been there.
  fx_set_owner "$2" "$3" "$fx_path" && fx_is_closed "$1" "$fx_path" || {
    rmdir "$fx_path" 2>/dev/null
    fx_fail "$fx_cause"
  }
  [ "$fx_actual" = "$fx_final" ] || [ "$fx_first" = "$fx_final" ] || fx_set_mode "$fx_final" "$fx_path"
}

fx_adjust() {
  fx_set_path "$5"
  [ ! -L "$fx_path" ] || fx_fail "it has become a link"
  [ -e "$fx_path" ] || fx_fail "No such file or directory"
  fx_require_owner "$2" "$3" "$fx_path"
  # A refusal for another's file is no quirk of the file system.
  [ "$1" = - ] || { fx_stat -- "$fx_path" && [ "${fx_owner% *}" = "$fx_uid" ]; } || chmod "00000$1" "$fx_path" || fx_fail
  [ "$1" = - ] || fx_set_mode "$1" "$fx_path"
  fx_set_time "$4" "$fx_path"
  if [ -d "$fx_path" ]; then fx_note_folder "$5/"; else fx_note_file "$5"; fi
}

fx_open() {
  case $fx_openable in *" $1/ "*) ;; *) fx_openable="$fx_openable $1/ " ;; esac
  fx_decode "$1"
  [ -w "$fx_text" ] && [ -x "$fx_text" ] && return
  fx_stat -- "$fx_text" || fx_fail "$fx_cause"
  [ $((fx_mode & 0300)) != $((0300)) ] || return 0
  fx_opened="$(printf %o $((fx_mode & 07777))):$1 $fx_opened"
  chmod u+rwx "$fx_text" || fx_fail
}

fx_close() {
  fx_closing=$fx_opened fx_opened='' fx_openable=''
  for fx_one in $fx_closing; do
    fx_decode "${fx_one#*:}"
    chmod "00000${fx_one%%:*}" "$fx_text" || fx_fail
    fx_note_folder "${fx_one#*:}/"
  done
}

fx_receive() {
  case $1,$2 in
    0,*) ;;
    *,*s*) head -c "$1" | { dd bs=65536 conv=sparse 2>/dev/null || cat; } ;;
    *) head -c "$1" ;;
  esac >|"$fx_temporary" || fx_fail
  case $fx_abilities in *streams*) ;; *) fx_answer got ;; esac
  read -r fx_expected || fx_fail "it did not arrive whole"
  fx_sum_input <"$fx_temporary" || fx_fail
  [ -n "$fx_sum_tool" ] || [ "$(wc -c <"$fx_temporary")" -eq "$1" ] || fx_fail "it did not arrive whole"
  [ "$fx_found" = "$fx_expected" ] || fx_fail "what arrived does not have the source's sum"
}

fx_put() {
  fx_set_path "$7"
  fx_make_temporary
  # Where a file system keeps to modes, a new file is private. Elsewhere nothing may be written before it is checked.
  if [ "$fx_private" != "$fx_parent" ]; then
    fx_is_closed "$3" "$fx_temporary" || fx_fail "$fx_cause"
    [ "$fx_actual" != 600 ] || fx_private=$fx_parent
  fi
  fx_receive "$1" "$2"
  fx_require_owner "$4" "$5" "$fx_temporary"
  case $2 in *k*) fx_keep_attributes "$3" ;; esac
  fx_set_mode "$3" "$fx_temporary"
  fx_set_time "$6" "$fx_temporary"
  fx_note_file "$fx_parent${fx_temporary##*/}"
  eval "fx_temporary_$fx_number=\$fx_temporary fx_details_$fx_number=\"\$3 \$4 \$5 \$6 \$7\""
  fx_staged="$fx_staged $fx_number" fx_temporary=''
}

fx_are_same() {
  cmp -s "$1" "$2" 2>/dev/null
  case $? in 0) return 0 ;; 1) return 1 ;; esac
  [ -n "$fx_sum_tool" ] || fx_fail "a backup needs cmp or sha256sum"
  fx_sum_input <"$1" && fx_other=$fx_found && fx_sum_input <"$2" || fx_fail
  [ "$fx_found" = "$fx_other" ]
}

fx_backup() {
  fx_set_path "$1"
  eval "fx_new=\${fx_temporary_$fx_number-}"
  fx_make_temporary
  # A mount point has no second name, nor has a file on some file systems.
  fx_change ln "$fx_path" "$fx_temporary.old" || {
    cp -p "$fx_path" "$fx_temporary" && fx_sync_these "$fx_temporary" && mv -f "$fx_temporary" "$fx_temporary.old"
  } || fx_fail
  # Another host that shares the file may have replaced it already, and made the true backup.
  if [ ! -L "$fx_path" ] && ! { [ -n "$fx_new" ] && fx_are_same "$fx_temporary.old" "$fx_new"; }; then
    fx_move "$fx_temporary.old" "$fx_path~" || case $fx_error in *"same file") ;; *) fx_fail "$fx_error" ;; esac
  fi
  fx_note_folder "$fx_parent"
  fx_remove_temporary
}

# Renames $1 to $2, and sets fx_error. If $2 led to a directory, mv would put $1 into that.
fx_move() {
  if [ -d "$2" ]; then
    fx_error="it is a directory there"
    [ -L "$2" ] && fx_error=$({ mkdir "$fx_temporary.like" && mv "$1" "$fx_temporary.like/${2##*/}" &&
      { mv -f "$fx_temporary.like/${2##*/}" "${2%/*}/" || mv -fT "$fx_temporary.like/${2##*/}" "$2"; }; } 2>&1)
  else
    fx_change mv -f "$1" "$2"
  fi
}

# A mount point cannot be replaced. If writing into it fails, the old contents go back.
fx_overwrite() {
  fx_new=$fx_temporary
  fx_make_temporary
  cat "$fx_path" >|"$fx_temporary" && fx_sync_these "$fx_temporary" && mv -f "$fx_temporary" "$fx_new.old" || fx_fail
  fx_temporary=$fx_new
  fx_sync_these "${fx_path%/*}/" && fx_stat -- "$fx_path" || fx_fail
  trap '' HUP INT TERM PIPE
  [ $((fx_mode & 07777 & ~0$1)) = 0 ] || fx_set_mode "$(printf %o $((fx_mode & 0$1)))" "$fx_path"
  fx_require_owner "$2" "$3" "$fx_path"
  cat "$fx_new" >|"$fx_path" && fx_sync_these "$fx_path" || {
    cat "$fx_new.old" >|"$fx_path" && fx_sync_these "$fx_path" && fx_fail
    rm -f "$fx_new"
    eval "fx_temporary='' fx_temporary_$fx_number="
    fx_fail "it is half written; the old contents are beside it, in ${fx_new##*/}.old"
  }
  fx_set_mode "$1" "$fx_path"
  fx_set_time "$4" "$fx_path"
  fx_note_file "$5"
  fx_trap_signals
  fx_remove_temporary
}

fx_rename() {
  eval "fx_temporary=\$fx_temporary_$fx_number; set -- \$fx_details_$fx_number"
  fx_set_path "$5"
  fx_note_folder "$fx_parent"
  if ! fx_move "$fx_temporary" "$fx_path"; then
    case $fx_error in *"esource busy") fx_overwrite "$@" ;; *) fx_fail "$fx_error" ;; esac
  fi
  [ ! -d "$fx_temporary.like" ] || fx_remove_temporary
  # Files are renamed in the order in which they came.
  fx_staged=${fx_staged#" $fx_number"} fx_temporary=''
  unset "fx_temporary_$fx_number" "fx_details_$fx_number"
}

fx_link() {
  fx_decode "$3" && fx_target=$fx_text
  fx_set_path "$4"
  fx_note_folder "$fx_parent"
  fx_temporary=${fx_path%/*}/$fx_name.$fx_number
  [ ! -d "$fx_temporary" ] || fx_fail "File exists"
  fx_change ln -s -- "$fx_target" "$fx_temporary" || fx_fail "$fx_error"
  fx_require_owner "$1" "$2" "$fx_temporary"
  fx_move "$fx_temporary" "$fx_path" || fx_fail "$fx_error"
  fx_remove_temporary
}

# Syncing

# An old sync takes no names, and some cannot be opened. It then has to do every file system.
fx_sync_these() {
  fx_error=$(sync "$@" 2>&1) && return
  case $fx_error in
    *"Input/output error"* | *"I/O error"* | *"No space"* | *uota* | *"Stale "* | *"not connected"*) printf '%s\n' "$fx_error" >&2 && false ;;
    *) sync ;;
  esac
}

# Syncs the file systems of all the directories. That means nothing for FUSE.
fx_sync_whole() {
  fx_devices=
  for fx_word in $fx_folders; do
    fx_decode "$fx_word"
    fx_device=$(stat -c %d "$fx_text" 2>/dev/null) || return
    case $fx_devices in *" $fx_device "*) continue ;; esac
    case $(stat -fc %T "$fx_text" 2>/dev/null) in fuse* | UNKNOWN*) return 1 ;; esac
    fx_sync_these -f "$fx_text" || fx_fail
    fx_devices="$fx_devices $fx_device "
  done
}

fx_sync() {
  if [ "$fx_count" -le 16 ] || ! fx_sync_whole; then
    set --
    for fx_word in $fx_files $fx_folders; do
      fx_decode "$fx_word"
      [ ! -e "$fx_text" ] || set -- "$@" "$fx_text"
    done
    [ $# = 0 ] || fx_sync_these "$@" || fx_fail
  fi
  fx_files='' fx_folders='' fx_count=0
}
