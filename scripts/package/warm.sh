# Runs each program of a package's tree once, over SSH, so that V8's caches of their code go into the package.
# Its arguments are the tree's lib/flux-exec, and any emulator to run them with.
set -eu
own=$1
shift
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work" "$own/dist/cli/warming"' EXIT
touch "$own/dist/cli/warming"
cd "$work"

for key in id host; do ssh-keygen -q -t ed25519 -N '' -f $key; done
echo "* $(cat host.pub)" >known_hosts
port=$((20000 + $$ % 10000))
mkdir -m 700 flux-exec
cat >ssh_config <<END
HostName 127.0.0.1
Port $port
IdentityFile $work/id
UserKnownHostsFile $work/known_hosts
END
echo "ssh-config = '$work/ssh_config'" >flux-exec/config.toml
/usr/sbin/sshd -D -f /dev/null -h "$work/host" -o "ListenAddress 127.0.0.1:$port" -o "AuthorizedKeysFile $work/id.pub" \
  -o 'StrictModes no' -o 'PermitRootLogin yes' -o 'PidFile none' &
server=$!

export XDG_CONFIG_HOME="$work" XDG_CONFIG_DIRS="$work" XDG_STATE_HOME="$work" XDG_RUNTIME_DIR="$work"
unset FLUX_URI
exec </dev/null >/dev/null
until ssh -F ssh_config node true 2>/dev/null; do kill -0 "$server"; sleep 0.1; done

bin=$own/bin
"$@" "$bin/flux-exec" --journal=always -w 'node[1-2]' -L echo ok
"$@" "$bin/flux-copy" -w node ssh_config "$work/copy"
"$@" "$bin/flux-hosts" 'node[1-2]'
"$@" "$bin/compat/pdsh" -w node echo ok
# shellcheck disable=SC2016
"$@" "$bin/flux-start" -w node sh -ec '"$@" "$0/flux-exec" -L echo ok; "$@" "$0/flux-copy" id.pub "$PWD/copy"; "$@" "$0/flux-sproc" ps' "$bin" "$@"
"$@" "$bin/flux-exec" -w 'node[1-2]' --workers=2 true
# An emulated program cannot start its keeper, and then logs in by itself.
"$@" "$bin/flux-exec" -q -w node --persist=1s -L echo ok
"$@" "$bin/flux-copy" -q -w node --persist=1s id.pub "$work/copy"
"$@" "$bin/flux-start" --stop 2>/dev/null || :
