#!/bin/sh
# Upgrade a running pair from 0.1.0 in a Debian guest, and try the units under its systemd (see
# guest.py). Needs root, git, debootstrap, qemu-system-x86, e2fsprogs and pip. The guest has no
# network device.
#
# WORK keeps the Debian tree and the wheels for the next run, and the output in console.log.
# MIRROR is passed to debootstrap, and PYTHON names a Python that has pip.
# ACCEL=kvm is much quicker than the default, emulation, where KVM works.
set -eu

released=0d4cf87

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

rm -rf root/srv/hotpair root/srv/released
mkdir root/srv/hotpair root/srv/released
git -C "$checkout" archive $released | tar -C root/srv/released -x
tar -C "$checkout" --exclude=__pycache__ -c pyproject.toml README.md hotpair deploy tests/deploy |
    tar -C root/srv/hotpair -x
if ! cmp -s "$checkout/pyproject.toml" wheels-for.toml; then
    for project in root/srv/released 'root/srv/hotpair[opcua]'; do
        "${PYTHON:-python3}" -m pip download --quiet --dest root/srv/wheels \
            --python-version 3.11 --only-binary :all: hatchling "./$project"
    done
    cp "$checkout/pyproject.toml" wheels-for.toml
fi

# The guest boots as a PC with 0.1.0. The new release is built here too, because pip takes many
# minutes under emulation; the guest's install.sh finds it ready. As /srv/bench, it runs the checks.
env -i PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels \
    "$(command -v chroot)" root sh -eu <<'PREPARE'
/srv/hotpair/deploy/install.sh --opcua
ln -sfn "$(realpath /opt/hotpair/current)" /srv/bench
rm -r /etc/hotpair /usr/local/lib/systemd
/srv/released/deploy/install.sh
for release in /opt/hotpair/releases/*; do
    [ "$release" -ef /srv/bench ] || [ "$release" -ef /opt/hotpair/current ] || rm -r "$release"
done
PREPARE

cat >root/etc/systemd/system/check.service <<'UNIT'
[Unit]
Wants=dbus.service
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Type=oneshot
Environment=PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels PYTHONUNBUFFERED=1
ExecStart=/srv/bench/bin/python /srv/hotpair/deploy/qemu/guest.py
StandardOutput=tty
TTYPath=/dev/ttyS0
UNIT
# Under emulation on a busy machine, a start can take minutes.
mkdir -p root/etc/systemd/system/service.d
printf '[Service]\nTimeoutStartSec=infinity\n' >root/etc/systemd/system/service.d/emulation.conf
rm -f disk.img
mke2fs -q -t ext4 -d root disk.img 3G

timeout 3600 qemu-system-x86_64 -accel "${ACCEL:-tcg}" -smp 2 -m 1536 \
    -nic none -display none -monitor none -no-reboot -serial stdio \
    -drive file=disk.img,format=raw,if=virtio,cache=unsafe \
    -device qemu-xhci -chardev null,id=ftdi -device usb-serial,chardev=ftdi,always-plugged=on \
    -kernel root/vmlinuz -initrd root/initrd.img \
    -append "root=/dev/vda rw console=ttyS0 quiet mitigations=off panic=-1 systemd.unit=check.service" \
    </dev/null | tee console.log
grep -q '^ALL PASSED' console.log
