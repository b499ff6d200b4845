"""The sandboxed daemon on the kernel's own drivers."""

import math

import pytest

from vm import mains

SOUND_CARD = f"""
[source]
type = "soundcard"
device = "Loopback: PCM (hw:*,1)"
sample_rate = 8000
[channels.U1]
scale = {mains.VOLTS * math.sqrt(2) / 0.5}
"""
ALOOP = "/sys/bus/platform/drivers/snd_aloop"


def test_sound_card_that_comes_late_and_is_unplugged(guest):
    guest.run("modprobe -r snd-aloop; ! grep -w alsa /proc/devices")
    guest.start(SOUND_CARD)
    guest.until_source_is("lost")
    pid = guest.show("MainPID")

    guest.run("modprobe snd-aloop")
    mains.play(guest, 8000, mains.with_a_sag)
    mains.assert_sags_are_measured(guest)

    guest.run(f"systemctl stop player; echo snd_aloop.0 >{ALOOP}/unbind")
    guest.wait_for("status.heartbeat", lambda beat: "no sound input" in (beat["source"]["error"] or ""))
    assert "source lost" in guest.show("StatusText")
    gaps = len(guest.of("status.gap"))

    guest.run(f"echo snd_aloop.0 >{ALOOP}/bind; udevadm settle")
    mains.play(guest, 8000, mains.with_a_sag)
    mains.assert_sags_are_measured(guest)
    assert max(gap["duration_s"] for gap in guest.of("status.gap")[gaps:]) > 1
    assert guest.show("MainPID") == pid


def test_uart(guest):
    with mains.board(guest, rate=1000, peak=2000):
        guest.start(f"""
            [source]
            type = "serial"
            port = "/dev/ttyS1"
            sample_rate = 1000
            [channels.U1]
            scale = {mains.VOLTS * math.sqrt(2) / 2000}
        """)
        mains.assert_sags_are_measured(guest)


def test_iio_converter_whose_driver_loads_late(guest):
    guest.run("! grep -w iio /proc/devices")
    guest.start("""
        [source]
        type = "iio"
        device = "adc"
        trigger = "pqmon"
        sample_rate = 500
        scan_elements = ["voltage0", "voltage1-voltage2"]
        [channels.U1]
        input = "voltage0"
        offset = 0.002748646
        scale = 476600
        [channels.I1]
        input = "voltage1-voltage2"
        scale = 1e7
    """)
    guest.until_source_is("lost")
    guest.run("""
        modprobe -a iio_dummy iio-trig-hrtimer
        mkdir /sys/kernel/config/iio/{devices/dummy/adc,triggers/hrtimer/pqmon}
    """)
    try:
        windows = guest.wait_for("measurement.window", lambda window: not window["flags"][1:], 10)
    finally:
        guest.run(
            "systemctl stop pqmon; rmdir /sys/kernel/config/iio/{devices/dummy/adc,triggers/hrtimer/pqmon}"
        )

    # The driver has 1.333 µV a count with an offset of 7, and 1.344 nV a count. Its constants are 7 and -33.
    # iio_modules.sh adds the sine, which it rounds down by up to a count, and lifts the first input by 2048.
    sine = [int(32767 * math.sin(2 * math.pi * n / 10) / 64) for n in range(10)]
    rms = math.sqrt(sum(each**2 for each in sine) / 10)
    for window in windows:
        voltage, current = window["channels"]["U1"], window["channels"]["I1"]
        assert voltage["rms"] == pytest.approx(rms * 1.333e-6 * 476600, rel=1e-3)
        assert voltage["harmonics_rms"][0] < 0.1  # DC: the offset is (2048 + 7 + 7) × 1.333 µV
        assert current["rms"] == pytest.approx(math.hypot(rms, 33) * 1.344e-9 * 1e7, rel=1e-3)
        assert current["harmonics_rms"][0] == pytest.approx(33 * 1.344e-9 * 1e7, rel=0.01)
    assert guest.show("NRestarts") == "0"
