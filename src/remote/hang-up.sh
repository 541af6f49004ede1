# Run over a new connection, to tell a helper or wrapper whose link has gone dark that its launcher has gone.
# $1 is its pid, and $2 the token in its command line. The host's name may lead to another machine this time, or
# to a rebooted one, where that pid is someone else's.
PATH=/usr/bin:/bin:$PATH
if grep -q "$2" "/proc/$1/cmdline" || ps -ww -p "$1" -o args= | grep -q "$2"; then
  kill -ALRM "-$1" || kill -ALRM "$1"
fi
