"""The signals that the guest's devices carry: 230 V at 50 Hz, with a sag in every few seconds."""

import itertools
import math
import socket
import struct
import threading
import time
from contextlib import contextmanager

import pytest

VOLTS = 230
SAG_PCT, SAG_S, REPEAT_S = 60, 0.2, 4


def wave(rate, peak, level=lambda time_s: 1):
    """`REPEAT_S` of it."""
    times_s = [n / rate for n in range(REPEAT_S * rate)]
    return [round(peak * level(time_s) * math.sin(2 * math.pi * 50 * time_s)) for time_s in times_s]


def with_a_sag(time_s):
    return SAG_PCT / 100 if 1 <= time_s < 1 + SAG_S else 1


def play(guest, rate, level=lambda time_s: 1):
    """Into snd-aloop, at half of its range. It comes out of the card's device 1."""
    frames = b"".join(struct.pack("<2h", each, 0) for each in wave(rate, 16384, level))
    (guest.folder / "share" / "mains.raw").write_bytes(frames)
    guest.run(f"""
        systemctl stop player 2>/dev/null || true
        cp /share/mains.raw /run/mains.raw
        systemd-run --quiet --collect --unit=player --nice=-10 sh -c \
            'while cat /run/mains.raw; do :; done |
            aplay -q -D plughw:Loopback,0 -B 2000000 -t raw -f S16_LE -c 2 -r {rate}'
    """)


@contextmanager
def board(guest, rate, peak):
    """A microcontroller on the guest's second UART, which prints a counter and a sample on each line."""
    samples, stop = wave(rate, peak, with_a_sag), threading.Event()

    def send(uart):
        began_s, burst = time.monotonic(), rate // 50
        for first in itertools.count(0, burst):
            if stop.wait(began_s + (first + burst) / rate - time.monotonic()):
                return
            lines = (b"%d %d\n" % (n % 65536, samples[n % len(samples)]) for n in range(first, first + burst))
            uart.sendall(b"".join(lines))

    with socket.socket(socket.AF_UNIX) as uart:
        uart.settimeout(60)
        uart.connect(guest.uart)
        sender = threading.Thread(target=send, args=(uart,))
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()


def assert_sags_are_measured(guest):
    """Within Class A's 0.2 % and one cycle. An emulated device may lose samples, and records then say so."""
    sags = guest.wait_for("event.sag", lambda sag: sag["state"] == "end" and "gap" not in sag["flags"], 3)
    for sag in sags:
        assert sag["magnitude_pct"] == pytest.approx(SAG_PCT, abs=0.2)
        assert sag["duration_s"] == pytest.approx(SAG_S, abs=0.0201)
    assert {event["topic"] for event in guest.of("event.")} == {"event.sag"}
