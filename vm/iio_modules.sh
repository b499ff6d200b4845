#!/bin/bash
# Usage: iio_modules.sh ROOT FOLDER. Builds the IIO dummy and timer trigger, which Debian's kernel lacks,
# for the kernel in ROOT, and leaves them in FOLDER.
set -euo pipefail
root=$1 out=$2
builder=$out.builder
kernel=$(ls "$root/lib/modules")

rm -rf "$out" "$builder"
cp -a "$root" "$builder"
chroot "$builder" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive kernel="$kernel" bash -eu <<'END'
apt-get update -qq
apt-get install -y -qq --no-install-recommends make xz-utils linux-source "linux-headers-$kernel" </dev/null
mkdir /iio
cd /iio
tar -xf /usr/src/linux-source-*.tar.xz --wildcards --transform='s|.*/||' \
    '*/iio/dummy/iio_simple_dummy*' '*/iio/industrialio-configfs.c' '*/iio/industrialio-sw-*' '*/iio-trig-hrtimer.c'

# The dummy's inputs are constants. Add to each a sine of 512 counts that takes 10 scans, and lift the unsigned one.
sed -i -e '/#include <linux.kernel.h>/a #include <linux/fixp-arith.h>\nstatic unsigned int scans;\nstatic s64 due;' \
    -e 's|= fakedata\[j\];|= fakedata[j] + (j ? 0 : 2048) + fixp_sin16(36 * (scans % 10)) / 64;|' iio_simple_dummy_buffer.c
# An emulated timer misses ticks. So each one gives all the scans that are due at 500 S/s, as a chip's FIFO would.
sed -i -e 's/iio_get_time_ns(indio_dev));/due);/' \
    -e '/data = k.alloc/i if (iio_get_time_ns(indio_dev) - due > NSEC_PER_SEC) due = iio_get_time_ns(indio_dev);' \
    -e '/data = k.alloc/i next: if (due > iio_get_time_ns(indio_dev)) goto done;' \
    -e '/kfree(data);/a i = 0; scans++; due += 2 * NSEC_PER_MSEC; goto next;' iio_simple_dummy_buffer.c
grep -q fixp_sin16 iio_simple_dummy_buffer.c
grep -q ' due);' iio_simple_dummy_buffer.c
# It converts whenever it is triggered, but states a fixed rate of 3 S/s.
sed -i 's/BIT(IIO_CHAN_INFO_SAMP_FREQ)/0/' iio_simple_dummy.c

cat >Kbuild <<KBUILD
ccflags-y := -DCONFIG_IIO_SIMPLE_DUMMY_BUFFER -DCONFIG_IIO_CONFIGFS_MODULE
obj-m := iio_dummy.o iio-trig-hrtimer.o industrialio-configfs.o industrialio-sw-device.o industrialio-sw-trigger.o
iio_dummy-y := iio_simple_dummy.o iio_simple_dummy_buffer.o
KBUILD
make -C "/lib/modules/$kernel/build" M=/iio modules
END
mkdir "$out.part"
mv "$builder"/iio/*.ko "$out.part"
rm -rf "$builder"
mv "$out.part" "$out"
