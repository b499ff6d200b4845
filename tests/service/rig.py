"""The whole daemon on simulated time, in one thread, with a device that fails as it is told to."""

import math
from dataclasses import dataclass

import numpy as np

from pqmon.config import load_config
from pqmon.errors import SourceError
from pqmon.service.daemon import Daemon
from pqmon.service.notify import Notifier
from pqmon.service.outputs import Outputs
from pqmon.sources.base import READ_TIMEOUT_S, Loss
from pqmon.stream import Input, StreamInfo
from tests.acquisition.deliveries import BOOT_S, UNIX_OFFSET_S, FakeClock

START = BOOT_S + UNIX_OFFSET_S
"""Unix time at which the rig starts."""


def mains(time_s):
    """230 V at exactly 50 Hz."""
    return 230 * math.sqrt(2) * np.sin(2 * np.pi * 50 * time_s)[:, None]


@dataclass
class Device:
    """A live source whose `read` moves the clock on to the block's arrival.

    `fault` is None, "unplugged", "silent", "overflow" (reported), "dropping" (unreported) or "garbled".
    """

    wave: object = mains
    names: tuple = ("U1",)
    sample_rate: float = 3200.0
    block_s: float = 0.05
    ppm: float = 0.0
    jitter_s: float = 0.002
    fault: str | None = None
    clip_levels: tuple | None = None
    live = True
    slack_s = delay_s = 0.0

    def __post_init__(self):
        self.clock = FakeClock()
        self.opened_at_s = []
        self._random = np.random.default_rng(1)

    @property
    def time_s(self):
        return self.clock.time_s - BOOT_S

    def open(self):
        self.opened_at_s.append(self.time_s)
        self._refuse_if_unplugged()
        self._next_s, self._rate = self.time_s, self.sample_rate
        return StreamInfo(self._rate, tuple(Input(name, clip_levels=self.clip_levels) for name in self.names))

    def read(self):
        self._refuse_if_unplugged()
        if self.fault == "silent":
            self.clock.time_s += READ_TIMEOUT_S
            self._next_s = self.time_s
            return None
        period_s = 1 / (self._rate * (1 + self.ppm * 1e-6))
        time_s = self._next_s + period_s * np.arange(round(self.block_s * self._rate))
        self._next_s = time_s[-1] + period_s
        arrival_s = BOOT_S + self._next_s + self._random.uniform(0, self.jitter_s)
        self.clock.time_s = max(self.clock.time_s, float(arrival_s))
        losses = {
            "overflow": Loss(None, "overflow"),
            "garbled": Loss(len(time_s), "bad CRC"),
            "dropping": None,
        }
        return losses[self.fault] if self.fault else self.wave(time_s)

    def close(self):
        pass

    def _refuse_if_unplugged(self):
        if self.fault == "unplugged":
            raise SourceError("no such device")


class Rig:
    def __init__(self, device, settings=None, on_record=None):
        self.device, self.records = device, []
        self.settings = {
            "publish.endpoint": "tcp://127.0.0.1:*",
            "source.type": "pipe",
            "source.sample_rate": device.sample_rate,
            **(settings or {}),
        }
        config, on_record = load_config(None, self.settings), on_record or self.records.append
        self.outputs = Outputs(config, lambda record, _wait: on_record(record))
        self.daemon = Daemon(
            config, self.outputs, Notifier(), clock=device.clock, make_source=lambda _: device
        )

    def run(self, duration_s, fault=None, analysing=True):
        self.device.fault, end_s = fault, self.device.time_s + duration_s - 1e-6
        while self.device.time_s < end_s and not self.daemon.done:
            pause_s = self.daemon.acquisition.reader.step()
            self.device.clock.time_s += min(pause_s, 0.1)
            while analysing and self.daemon.step(0):
                pass

    def finish(self):
        try:
            self.daemon.finish()
        finally:
            self.outputs.close()

    def of(self, prefix):
        return [record for record in self.records if record["topic"].startswith(prefix)]
