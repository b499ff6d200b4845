"""Plays samples that exist already at the pace of a device."""

import time

from pqmon.sources.base import READ_TIMEOUT_S


class Pacer:
    def __init__(self, sample_rate: float, speed: float) -> None:
        """`speed` is 1 for real time, and 0 for no waiting at all."""
        self._frame_s = 1 / (sample_rate * speed) if speed else 0.0
        self._started = time.monotonic()
        self._frames = 0

    def wait(self, frames: int) -> bool:
        """Sleep until `frames` more are due and count them; or give False after READ_TIMEOUT_S."""
        delay_s = self._started + (self._frames + frames) * self._frame_s - time.monotonic()
        if delay_s > 0:
            time.sleep(min(delay_s, READ_TIMEOUT_S))
        if delay_s > READ_TIMEOUT_S:
            return False
        self._frames += frames
        return True
