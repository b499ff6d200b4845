"""The operating system's clocks, behind one object that tests replace."""

import ctypes
import time

# CLOCK_BOOTTIME runs on through a suspend, which thereby becomes a gap. NTP steers its rate.
_MONOTONIC = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_UNSYNCED_ERROR_US = 16_000_000  # where the kernel's bound starts, and to which it grows with no time service


class _Timex(ctypes.Structure):
    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_char * 512),  # more than on any architecture
    )


class SystemClock:
    def __init__(self) -> None:
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)

    def now_s(self) -> float:
        return time.clock_gettime(_MONOTONIC)

    def unix_offset_s(self) -> float:
        """Unix time less `now_s`. It changes only when the system clock is stepped."""
        # Losing the CPU between two readings would look like a step, so the tightest of three counts.
        readings = [(self.now_s(), time.time(), self.now_s()) for _ in range(3)]
        before_s, unix_s, _ = min(readings, key=lambda reading: reading[2] - reading[0])
        return unix_s - before_s

    def synced(self) -> bool:
        """Whether the kernel is being kept on time, by systemd's rule.

        STA_UNSYNC is no guide: chrony leaves it set unless the kernel is to write the hardware clock.
        """
        timex = _Timex()  # zeroed, it asks and changes nothing
        answered = self._adjtimex is not None and self._adjtimex(ctypes.pointer(timex)) >= 0
        return answered and timex.maxerror < _UNSYNCED_ERROR_US
