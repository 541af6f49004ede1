# Runs its arguments inside fresh network, mount and PID namespaces. Nothing done here is seen outside them.
set -e
ip link set lo up
# Resolvers skip IPv4 while 127.0.0.1 is the only address.
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/sshd
export FLUX_EXEC_SANDBOX=1
set +e
"$@"
exit $?
