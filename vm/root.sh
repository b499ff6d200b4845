#!/bin/bash
# Usage: root.sh FOLDER. Makes the guest's Debian there, of this machine's release.
set -euo pipefail
root=$1
. /etc/os-release

packages=(
    systemd-sysv udev dbus kmod linux-image-amd64 tiny-initramfs e2fsprogs iproute2
    python3 sudo bash-completion  # as on Raspberry Pi OS Lite
    libportaudio2 alsa-utils      # what the package recommends, as the guest has no network
    python3-venv chrony           # for an install by pip, and for the clock
)
rm -rf "$root" "$root.part"
mmdebstrap --variant=minbase --include="${packages[*]}" \
    --aptopt="$(apt-config dump Acquire | grep -Ei 'check-|proxy' || true)" \
    "$VERSION_CODENAME" "$root.part"
kernel=$(ls "$root.part/lib/modules")
chroot "$root.part" mktirfs -o "/boot/initrd.img-$kernel" --auto-modules=no --microcode=no \
    --include-modules=virtio_pci,virtio_blk,crc32c_generic,ext4 "$kernel"
mv "$root.part" "$root"
