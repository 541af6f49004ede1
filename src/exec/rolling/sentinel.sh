# Prints one line that changes when the host goes down and comes back, and then waits for the end of its stdin, so
# that the launcher learns when the connection goes. The line has the kernel's boot id, and the pid and start time of
# the SSH server, which is what tells in a container. Without /proc it is empty.

# systemd stops sshd some time after it has ended the sessions. A login in between is not the host's return.
if [ -d /run/systemd/system ] && [ "$(systemctl is-system-running 2>/dev/null)" = stopping ]; then
  echo stopping
  read -r _
  exit 0
fi
exec 2>/dev/null
fx_boot='' fx_server='' fx_pid=$$
read -r fx_boot </proc/sys/kernel/random/boot_id
set -f
while [ "$fx_pid" -gt 0 ] && read -r fx_stat <"/proc/$fx_pid/stat"; do
  # shellcheck disable=SC2086
  set -- ${fx_stat##*) }
  case $fx_stat in "$fx_pid (sshd"* | "$fx_pid (dropbear"*) fx_server=$fx_pid.${20} ;; esac
  fx_pid=$2
done
echo "$fx_boot $fx_server"
read -r _
exit 0
