"""The operating system's clocks, behind one object that tests replace."""

import ctypes
import time

# CLOCK_BOOTTIME runs on through a suspend, which thereby becomes a gap. NTP steers its rate.
_MONOTONIC = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_TIME_ERROR = 5
_TIMEX_BYTES = 512  # more than `struct timex` on any architecture


class SystemClock:
    def __init__(self) -> None:
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        self._timex = ctypes.c_char * _TIMEX_BYTES

    def now_s(self) -> float:
        return time.clock_gettime(_MONOTONIC)

    def unix_offset_s(self) -> float:
        """Unix time less `now_s`. It changes only when the system clock is stepped."""
        # Losing the CPU between two readings would look like a step, so the tightest of three counts.
        readings = [(self.now_s(), time.time(), self.now_s()) for _ in range(3)]
        before_s, unix_s, _ = min(readings, key=lambda reading: reading[2] - reading[0])
        return unix_s - before_s

    def synced(self) -> bool:
        """Whether the kernel is being kept on time. A zeroed `struct timex` asks, and changes nothing."""
        return self._adjtimex is not None and 0 <= self._adjtimex(self._timex()) < _TIME_ERROR
