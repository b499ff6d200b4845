#!/bin/bash
# Usage: kernels.sh ROOT PACKAGE FOLDER. Compiles the package's kernels at this machine's speed, for a guest
# that has NUMBA_CPU_NAME=generic too. numba goes by their paths, hence the chroot.
set -euo pipefail
root=$1 work=$3.part

rm -rf "$work"
dpkg-deb --extract "$2" "$work"
mkdir "$work/cache"
mount --bind "$work/opt" "$root/opt"
mount --bind "$work/cache" "$root/mnt"
chroot "$root" env -i NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/mnt \
    /opt/pqmon/bin/python -c 'import pqmon.analysis; pqmon.analysis.warm_up(pqmon.Config())'
umount "$root/opt" "$root/mnt"
mv "$work/cache" "$3"
rm -rf "$work"
