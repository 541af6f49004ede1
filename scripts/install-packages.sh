# Installs Debian packages, as root, without starting their servers now or at the next boot: the tests start their own.
set -e
export DEBIAN_FRONTEND=noninteractive
policy=/usr/sbin/policy-rc.d

services() {
  for link in /etc/systemd/system/*.wants/* /etc/rc[2-5].d/S*; do
    [ ! -L "$link" ] || echo "$link"
  done
}

finish() {
  [ -z "$own_policy" ] || rm -f $policy
  services | grep -vxF "$before" | while read -r link; do
    case $link in
      /etc/rc?.d/*) update-rc.d "${link#/etc/rc?.d/S??}" disable ;;
      *) rm -f "$link" ;;
    esac
  done
}

before=$(echo none && services)
own_policy=
trap finish EXIT
trap exit HUP INT TERM
# Debian's packages ask this program whether they may start a service. A site that has its own has decided already.
if [ ! -e $policy ]; then
  own_policy=1
  printf '#!/bin/sh\nexit 101\n' >$policy
  chmod 755 $policy
fi
apt-get -qq update
apt-get -qq install --yes --no-install-recommends "$@"
