#!/bin/sh
# Give a serial port the lasting name /dev/hotpair/NAME.
#
# A USB adapter is known by the socket that it is plugged into: cheap ones share a serial number,
# and a spare then takes the name of the one that it replaces.
set -eu

fail() { echo "name-port.sh: $*" >&2; exit 2; }

[ $# -eq 2 ] || fail "usage: name-port.sh NAME DEVICE, such as: name-port.sh field /dev/ttyUSB0"
name=$1 device=$2
case $name in
'' | *[!A-Za-z0-9_-]*) fail "a name has only Latin letters, digits, - and _" ;;
esac
[ -c "$device" ] || fail "$device is not a serial port; see ls /dev/ttyUSB* /dev/ttyS*"
[ "$(id -u)" -eq 0 ] || fail "run this as root"

property() { udevadm info --query=property --property="$1" --value --name="$device"; }
[ "$(property SUBSYSTEM)" = tty ] || fail "$device is not a serial port"
if [ "$(property ID_BUS)" = usb ]; then
    match="ENV{ID_PATH}==\"$(property ID_PATH)\""
    # The ports of some multi-port adapters share one path.
    number=$(udevadm info --attribute-walk --name="$device" | grep -m1 -o 'ATTRS{port_number}.*') &&
        match="$match, $number"
else
    match="KERNEL==\"$(basename "$(property DEVNAME)")\""
fi

rules=/etc/udev/rules.d/89-hotpair-ports.rules
assignment="ENV{HOTPAIR_PORT}=\"$name\""
touch "$rules"
{
    grep -v -F -e "$match," -e "$assignment" "$rules" || true # one name a port, one port a name
    echo "SUBSYSTEM==\"tty\", $match, $assignment"
} >"$rules.new"
mv "$rules.new" "$rules"
udevadm control --reload
udevadm trigger --settle --subsystem-match=tty
[ "$(realpath -m "/dev/hotpair/$name")" = "$(realpath "$device")" ] ||
    fail "udev did not make /dev/hotpair/$name; see $rules"
echo "/dev/hotpair/$name is $device"
