#!/bin/bash
# Usage: arm64_root.sh FOLDER. Unpacks what the arm64 package depends on, and runs none of it.
set -euo pipefail
. /etc/os-release

rm -rf "$1.part"
mmdebstrap --variant=extract --arch=arm64 --skip=check/qemu --include=python3,libstdc++6,tzdata \
    --aptopt="$(apt-config dump Acquire | grep -Ei 'check-|proxy' || true)" "$VERSION_CODENAME" "$1.part"
mv "$1.part" "$1"
