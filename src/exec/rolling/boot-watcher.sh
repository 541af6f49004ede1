# Prints one line that changes when the host goes down and comes back, and then waits for the end of its stdin, so
# that the launcher learns when the connection goes. The line has the kernel's boot id, and then what tells in a
# container, whose kernel stays: when systemd started, or without that the SSH server. Without /proc it is empty.
exec 2>/dev/null
set -f
fx_boot='' fx_life=''
read -r fx_boot </proc/sys/kernel/random/boot_id

# Sets fx_life to the pid and start time of the process that accepts connections.
fx_find_server() {
  fx_pid=$$ fx_next=''
  while [ "$fx_pid" -gt 0 ] && read -r fx_stat <"/proc/$fx_pid/stat"; do
    # shellcheck disable=SC2086
    set -- ${fx_stat##*) }
    [ -z "$fx_next" ] || fx_life=$fx_pid.${20} fx_next=
    case $fx_stat in "$fx_pid (sshd"* | "$fx_pid (dropbear"*)
      fx_life=$fx_pid.${20}
      # Under inetd even the topmost one serves only this connection, and its parent is what stays.
      read -r fx_title <"/proc/$fx_pid/cmdline"
      case $fx_title in *"[listener]"*) ;; *@* | *"[priv]"* | *-i*) fx_next=1 ;; esac
      ;;
    esac
    fx_pid=$2
  done
}

if [ ! -d /run/systemd/system ]; then
  fx_find_server
elif [ "$(systemctl is-system-running)" = stopping ]; then
  # systemd stops sshd some time after it has ended the sessions. A login in between is not the host's return.
  fx_boot=stopping
else
  fx_life=$(systemctl show -p UserspaceTimestampMonotonic) || fx_find_server
fi
echo "$fx_boot $fx_life"
read -r _
exit 0
