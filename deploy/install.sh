#!/bin/sh
# Install or upgrade hotpair from this checkout. Safe to repeat: it starts and stops nothing, and
# leaves your files in /etc/hotpair alone.
#
# Each version gets a virtual environment of its own, so a running process keeps the code that it
# started with until it is restarted.
#
# --opcua adds the OPC UA server's libraries, and later runs keep them. --no-opcua drops them.
#
# PYTHON names the interpreter. DESTDIR puts the files under another root and leaves the running
# system alone. pip's own variables, such as PIP_NO_INDEX and PIP_FIND_LINKS, apply.
set -eu
umask 022

fail() { echo "install.sh: $*" >&2; exit 2; }

root=${DESTDIR:-}
extras=
case "$*" in
"") [ ! -e "$root/opt/hotpair/current/with-opcua" ] || extras='[opcua]' ;;
--opcua) extras='[opcua]' ;;
--no-opcua) ;;
*) fail "it takes --opcua, --no-opcua or nothing; see docs/deploy.md" ;;
esac
set --
python=${PYTHON:-/usr/bin/python3}
[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run this as root"
"$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python must be Python 3.11 or later, with venv: apt install python3-venv"

cd "$(dirname "$0")/.."
opt=$root/opt/hotpair
etc=$root/etc/hotpair
lib=$root/usr/local/lib
mkdir -p "$opt/releases" "$etc" "$root/usr/local/bin"
exec 9<"$opt"
flock --nonblock 9 || fail "another install is running"

# The program's own libraries, if it has any, are part of a release.
[ ! -f "$etc/requirements.txt" ] || set -- --requirement "$etc/requirements.txt"
release=$({
    "$python" --version
    printf %s "$extras"
    [ $# -eq 0 ] || cat "$2"
    find pyproject.toml hotpair -type f ! -name '*.pyc' -exec sha256sum {} + | LC_ALL=C sort
} | sha256sum | cut -c1-12)
venv=$opt/releases/$release

if [ ! -e "$venv/complete" ]; then
    "$python" -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check ".$extras" "$@" ||
        fail "pip failed; the version in use is unchanged"
    "$venv/bin/hotpair" --version
    [ -z "$extras" ] || touch "$venv/with-opcua"
    sync --file-system "$venv" # a power cut must not leave `complete` on half a release
    touch "$venv/complete"
fi
ln -sfn "releases/$release" "$opt/next"
mv -T "$opt/next" "$opt/current"
ln -sfn /opt/hotpair/current/bin/hotpair "$root/usr/local/bin/hotpair"

for unit in hotpair@.service hotpair-arbiter.service hotpair-opcua@.service; do
    install -D -m 644 "deploy/systemd/$unit" "$lib/systemd/system/$unit"
    install -D -m 644 deploy/systemd/sandbox.conf "$lib/systemd/system/$unit.d/10-sandbox.conf"
done
install -D -m 644 deploy/systemd/sysusers.conf "$lib/sysusers.d/hotpair.conf"
install -D -m 644 deploy/udev/90-hotpair.rules "$lib/udev/rules.d/90-hotpair.rules"
[ -e "$etc/arbiter.env" ] || install -m 644 deploy/systemd/arbiter.env "$etc/arbiter.env"
# So that the default state_dir, which is relative to plant.toml, needs no change.
[ -L "$etc/state" ] || ln -sT /var/lib/hotpair "$etc/state" ||
    fail "move what is in $etc/state to /var/lib/hotpair, and remove that folder"

if [ -z "$root" ]; then
    systemd-sysusers hotpair.conf
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
        udevadm control --reload
        udevadm trigger --subsystem-match=usb-serial
    fi
fi
echo "Release $release is installed. A service that is running takes it up when you restart it."
