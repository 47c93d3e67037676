#!/bin/sh
# Install hotpair in a fresh Debian guest and try the units under its systemd (see guest.py).
# Needs root, debootstrap, qemu-system-x86, e2fsprogs and pip. The guest has no network device.
#
# WORK keeps the Debian tree and the wheels for the next run. MIRROR is passed to debootstrap.
# ACCEL=kvm is much quicker than the default, emulation, where KVM works.
set -eu

[ $# -eq 1 ] || { echo "usage: check.sh WORK" >&2; exit 2; }
checkout=$(realpath "$(dirname "$0")/../..")
mkdir -p "$1"
cd "$1"

if [ ! -e bootstrapped ]; then
    debootstrap --variant=minbase \
        --include=systemd,systemd-sysv,udev,dbus,python3,python3-venv,linux-image-amd64 \
        bookworm root ${MIRROR:+"$MIRROR"}
    touch bootstrapped
fi
[ -d wheels ] || "${PYTHON:-python3}" -m pip download --quiet --dest wheels \
    --python-version 3.11 --only-binary :all: hatchling "$checkout"

rm -rf root/srv/hotpair root/srv/wheels
mkdir root/srv/hotpair
cp -r wheels root/srv/wheels
tar -C "$checkout" --exclude=__pycache__ -c pyproject.toml README.md hotpair deploy tests/deploy |
    tar -C root/srv/hotpair -x
cat >root/etc/systemd/system/check.service <<'UNIT'
[Unit]
Wants=dbus.service
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Type=oneshot
Environment=PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels PYTHONUNBUFFERED=1
ExecStart=/srv/hotpair/deploy/install.sh
ExecStart=/opt/hotpair/current/bin/python /srv/hotpair/deploy/qemu/guest.py
StandardOutput=tty
TTYPath=/dev/ttyS0
UNIT
rm -f disk.img
mke2fs -q -t ext4 -d root disk.img 3G

timeout 1800 qemu-system-x86_64 -accel "${ACCEL:-tcg}" -smp 2 -m 1024 \
    -nic none -display none -monitor none -no-reboot -serial stdio \
    -drive file=disk.img,format=raw,if=virtio,cache=unsafe \
    -device qemu-xhci -chardev null,id=ftdi -device usb-serial,chardev=ftdi,always-plugged=on \
    -kernel root/vmlinuz -initrd root/initrd.img \
    -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.unit=check.service" \
    </dev/null | tee console.log
grep -q '^ALL PASSED' console.log
