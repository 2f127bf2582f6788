#!/bin/sh
# Installs or upgrades navd on 64-bit Raspberry Pi OS or Debian: sudo tools/install.sh [MAP]
# With ROOT set, it only lays the files out under that folder, to be looked at or tested.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
root=${ROOT:-}
python=${PYTHON:-python3}
map=${1:-}
fail() { echo "install: $1" >&2; exit 1; }

[ "$(getconf LONG_BIT)" = 64 ] ||
    fail "This system is 32-bit, and numba has no 32-bit builds; install the 64-bit Raspberry Pi OS or Debian."
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "Installing needs root; run this with sudo."
[ -z "$map" ] || [ -f "$map" ] || fail "There is no map $map; check the path."
"$python" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' ||
    fail "navd needs Python 3.11 to 3.13; set PYTHON to one."
"$python" -c 'import ensurepip' 2>/dev/null || { apt-get update && apt-get install -y python3-venv; }
command -v ld >/dev/null || { apt-get update && apt-get install -y binutils; } # links the kernels

# A new environment takes over only once it is whole, so a failed upgrade leaves the old one.
umask 022
mkdir -p "$root/opt/navd"
release=$(mktemp -d "$root/opt/navd/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
"$release/bin/pip" install --quiet "$checkout"
"$release/bin/navd" compile

install -d "$root/etc/navd" "$root/usr/local/bin"
install -d -m 750 "$root/var/lib/navd" "$root/var/cache/navd"
if [ -n "$map" ]; then
    if [ "${map%.navd}" = "$map" ]; then
        "$release/bin/navd" map build "$map" -o "$root/var/lib/navd/map.navd"
    else
        "$release/bin/navd" map info "$map"
        install -m 644 "$map" "$root/var/lib/navd/map.navd"
    fi
fi
[ -e "$root/etc/navd/navd.toml" ] ||
    sed -E 's/^#((map|socket) =)/\1/' "$checkout/config/navd.toml" >"$root/etc/navd/navd.toml"
install -D -m 644 -t "$root/etc/systemd/system" "$checkout"/systemd/*.service "$checkout"/systemd/*.socket
install -D -m 644 -t "$root/etc/udev/rules.d" "$checkout"/systemd/*.rules
sync
ln -sfn "$(basename "$release")" "$root/opt/navd/next"
mv -T "$root/opt/navd/next" "$root/opt/navd/current"
trap - EXIT
install -d "$root/usr/local/share/bash-completion/completions"
"$release/bin/navd" completion bash >"$root/usr/local/share/bash-completion/completions/navd"
ln -sf "$root/opt/navd/current/bin/navd" "$root/usr/local/bin/navd"

if [ -z "$root" ]; then
    id navd >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/navd --shell /usr/sbin/nologin navd
    chown navd:navd /var/lib/navd /var/cache/navd
    [ -z "${SUDO_USER:-}" ] || usermod -aG navd "$SUDO_USER"
    systemctl enable navd.service
    if [ -d /run/systemd/system ]; then
        udevadm control --reload || true
        systemctl daemon-reload
        systemctl try-restart navd-traffic.service navd-screen.service navd-speak.service
        systemctl restart navd.service
    fi
fi
find "$root/opt/navd" -maxdepth 1 -name 'release-*' ! -name "$(basename "$release")" -exec rm -rf {} +
[ -e "$root/var/lib/navd/map.navd" ] ||
    echo "Next, get a map: sudo navd map fetch REGION -o /var/lib/navd/map.navd"
echo "navd is installed. Log in again to join the group navd, then run: navd doctor"
