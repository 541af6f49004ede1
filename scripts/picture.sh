# Types three commands into a real terminal, against real SSH servers, and prints the screen with its colours.
# It must be in namespaces of its own. Each server has its own /srv.
set -eu
[ -n "$FLUX_EXEC_SANDBOX" ]
PATH=$PWD/bin:$PATH
export HOME=/run/home
mkdir -p $HOME/.ssh $HOME/.config/flux-exec
cd $HOME
for key in .ssh/id host; do ssh-keygen -q -t ed25519 -N '' -f $key; done
echo "* $(cat host.pub)" >.ssh/known_hosts
printf '%s\n' 'Host node17' 'Port 2217' 'Host *' 'HostName 127.0.0.1' 'Port 2200' "IdentityFile $HOME/.ssh/id" \
  "UserKnownHostsFile $HOME/.ssh/known_hosts" >.ssh/config
printf '[compute]\nnode[0-63]\n' >.config/flux-exec/hosts
printf 'pool ntp.cluster\nmakestep 1 3\n' >ntp.conf
printf 'pool ntp.old\nmakestep 1 3\n' >old.conf

serve() {
  # shellcheck disable=SC2016
  unshare --mount sh -ec 'mount -t tmpfs none /srv; cp "$0" /srv/ntp.conf; exec "$@"' "$2" /usr/sbin/sshd -f /dev/null \
    -h $HOME/host -p "$1" -o "AuthorizedKeysFile $HOME/.ssh/id.pub" -o 'StrictModes no' -o 'PidFile none' -o 'MaxStartups 100'
}
serve 2200 ntp.conf
serve 2217 old.conf

screen() { tmux -S /run/tmux -f /dev/null "$@"; }
prompts=1
await_prompt() {
  until [ "$(screen capture-pane -p | grep -c '^\$')" -ge $prompts ]; do sleep 0.2; done
  prompts=$((prompts + 1))
}
screen new-session -d -x 80 -y 30 "PS1='\$ ' exec bash --norc --noprofile"
await_prompt
for line in 'flux-exec -g compute --diff cat /srv/ntp.conf' 'flux-copy -w @last:odd ntp.conf /srv/' 'flux-exec -g compute -b head -n 1 /srv/ntp.conf'; do
  screen send-keys -l "$line"
  screen send-keys Enter
  await_prompt
done
screen capture-pane -p -e >"$1"
