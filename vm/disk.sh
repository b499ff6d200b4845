#!/bin/bash
# Usage: disk.sh ROOT MODULES FILE. Makes the disk of a Debian that has not seen pqmon.
set -euo pipefail
root=$3.root
rm -rf "$root"
cp -a "$1" "$root"
kernel=$(ls "$root/lib/modules")

install -D -t "$root/lib/modules/$kernel/extra" "$2"/*.ko
cp -r "$(dirname "$0")/inside" "$root/vm"
mv "$root"/vm/*.service "$root/etc/systemd/system/"
mkdir "$root/share"
cat >"$root/etc/fstab" <<END
/dev/vda / ext4 defaults,noatime 0 0
share /share 9p trans=virtio,ro,msize=512000 0 0
END
mkdir -p "$root/etc/systemd/system.conf.d"
printf '[Manager]\nDefaultEnvironment=NUMBA_CPU_NAME=generic\n' >"$root/etc/systemd/system.conf.d/kernels.conf"
echo box >"$root/etc/hostname"
echo '127.0.0.1 localhost box' >"$root/etc/hosts"
: >"$root/etc/resolv.conf"
echo 'admin ALL=(ALL) NOPASSWD: ALL' >"$root/etc/sudoers.d/admin"
chroot "$root" env -i PATH=/usr/sbin:/usr/bin sh -ec "
    depmod $kernel
    useradd --create-home --shell /bin/bash --groups audio,dialout admin
    systemctl --quiet enable agent
    systemctl --quiet mask chrony getty.target e2scrub_reap timers.target"

mkfs.ext4 -q -F -E lazy_itable_init=0 -d "$root" "$3.part" 4G
rm -rf "$root"
mv "$3.part" "$3"
