"""Supplies of a random rate, wiring and nominal value."""

import numpy as np

from tests.analysis.signals import EVERYDAY, WYE, analysed, ended, times, wave

_WIRINGS = {
    "single-phase": [0],
    "split-phase": [0, 1 / 2],
    "wye": [0, 1 / 3, 2 / 3],
    "delta": [0, 1 / 3, 2 / 3],
}


class Supply:
    def __init__(self, seed, duration_s, wirings=tuple(_WIRINGS)):
        self.random = random = np.random.default_rng(seed)
        self.nominal_hz = int(random.choice([50, 60]))
        self.hz = self.nominal_hz * random.uniform(0.996, 1.004)
        self.volts = float(random.choice([120, 230, 400, 11_000]))
        self.rate = float(random.choice([2000, 3200, 7812.5]))
        self.wiring = str(random.choice(wirings))
        self.lags = np.array(_WIRINGS[self.wiring]) + random.uniform()
        self.phases = list(WYE[: len(self.lags)])
        self.t = times(duration_s, self.rate)

    def during(self, start_s, duration_s=np.inf):
        return (self.t >= start_s) & (self.t < start_s + duration_s)

    def cycles(self, extra_hz=0.0, degrees=0.0):
        """The phase of each voltage, in columns."""
        turned = np.cumsum(np.broadcast_to(self.hz + extra_hz, self.t.shape)) / self.rate
        return (turned + np.asarray(degrees).T / 360).T.reshape(len(self.t), -1) - self.lags

    def voltages(self, extra_hz=0.0, degrees=0.0, level=1.0):
        clean = wave(self.cycles(extra_hz, degrees), EVERYDAY, self.volts)
        return (clean.T * np.asarray(level).T).T + self.random.normal(0, self.volts / 1000, clean.shape)

    def events(self, samples, *kinds, currents=(), only=(), **events):
        grid = {"nominal_voltage": self.volts, "nominal_frequency": self.nominal_hz, "wiring": self.wiring}
        records = analysed(samples, self.rate, [*self.phases, *currents], only=only, grid=grid, events=events)
        return [each for each in ended(records) if each["topic"].removeprefix("event.") in kinds]
