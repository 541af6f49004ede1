# Gives each argument to syslog as a line, and fails if nothing is there to take it. Most loggers would exit 0 then.
PATH=/usr/bin:/bin:/usr/sbin:/sbin:$PATH
fail() {
  echo "$1" >&2
  exit 1
}

# A socket's file outlasts its daemon, and Linux lists only the sockets that are open.
is_open() {
  [ -S "$1" ] || return
  [ -r /proc/net/unix ] || return 0
  fx_real=$(readlink -f "$1")
  while read -r fx_line; do
    case $fx_line in *" $1" | *" $fx_real") return ;; esac
  done </proc/net/unix
  return 1
}

command -v logger >/dev/null || fail "it has no logger"
case $(logger --help 2>&1) in
  *--socket-errors*) fx_strict=--socket-errors=on ;;
  *)
    fx_strict=
    is_open /dev/log || is_open /var/run/log || is_open /var/run/syslog || fail "no syslog daemon listens there"
    ;;
esac
for fx_line; do
  logger ${fx_strict:+"$fx_strict"} -t flux-exec -p authpriv.notice -- "$fx_line" || exit
done
