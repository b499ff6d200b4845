"""measurement.observer: chosen harmonics from a time-varying observer, as they stand at each block's end."""

import math

import numpy as np

from pqmon.analysis.stage import Block, Context
from pqmon.analysis.thd import methods
from pqmon.dsp import observer
from pqmon.dsp.jit import Samples
from pqmon.records.measurements import ObserverBody, ObserverChannel

_LOCKED = 0.5  # the most that a zero crossing may take off θ, in radians


class Observer(methods.ThdMethod):
    topic = "measurement.observer"

    def __init__(self, context: Context) -> None:
        self._context = context
        settings = context.config.observer
        self._orders = np.array([0, *settings.orders])
        nominal_hz = context.config.grid.nominal_frequency
        self._rate = observer.POINTS * nominal_hz
        self._step = context.sample_rate / self._rate
        self._resampler = context.resampler(observer.POINTS)
        self._gains = settings.error_gain, settings.coefficient_gain
        self._settling_s = observer.settling_s(self._orders, nominal_hz, *self._gains)

    def reset(self) -> None:
        context = self._context
        self._done = 0
        self._trackers = [observer.AngleTracker(context.floor(name)) for name in context.channels]
        self._observers = [
            observer.HarmonicObserver(self._orders, self._rate, *self._gains) for _ in context.channels
        ]
        self._live = [True] * len(context.channels)

    def process(self, block: Block) -> None:
        context, margin = self._context, self._resampler.margin + 1
        first = context.history.begin + margin
        due = max(self._done, math.floor((block.stop - margin - first) / self._step))
        positions = first + self._step * np.arange(self._done, due)
        self._done = due
        if len(positions):
            channels, locked = self._measure(context.history.resample(self._resampler, positions, self._step))
        if len(positions) < observer.POINTS:
            channels = {
                name: {**methods.no_spectrum(context), "residual_pct": None} for name in context.channels
            }
            locked = False
        settling = not locked or methods.follows_disturbance(context, block, self._settling_s)
        self.send(block, ObserverBody(channels=channels), settling=settling)

    def _measure(self, samples: Samples) -> tuple[dict[str, ObserverChannel], bool]:
        """Each channel's fields, and whether the angles of all live channels ran evenly."""
        context = self._context
        tracked = [tracker.run(wave) for tracker, wave in zip(self._trackers, samples, strict=True)]
        angles = [tracked[row] for row in methods.clock_rows(context, self._live)]
        estimates = [each.run(samples[row], angles[row]) for row, each in enumerate(self._observers)]

        phasors = np.full((len(samples), self._orders[-1] + 1), math.nan, complex)
        phasors[:, self._orders] = [estimate.phasors for estimate in estimates]
        levels = methods.rms_of(abs(phasors))
        levels[:, 0] = phasors[:, 0].real
        stated_hz = [float(each.advance.mean()) * self._rate / (2 * math.pi) for each in angles]
        for row, name in enumerate(context.channels):
            rest = math.hypot(estimates[row].residual, *levels[row, self._orders[2:]])
            self._live[row] = methods.is_live(context, name, levels[row, 1], rest)
            if self._live[row] and not angles[row].in_range:
                self._live[row], levels[row] = False, math.nan
            levels[row, np.arange(levels.shape[1]) * stated_hz[row] > self._resampler.passband_hz] = math.nan
        degrees = methods.angles_deg(context, phasors, self._live, stated_hz[int(np.argmax(self._live))])

        channels: dict[str, ObserverChannel] = {}
        locked = True
        for row, (name, live) in enumerate(zip(context.channels, self._live, strict=True)):
            frequency_hz = stated_hz[row] * context.timeline.rate / context.sample_rate
            channels[name] = {
                **methods.spectrum_fields(context, levels[row], degrees[row], frequency_hz, live=live),
                "residual_pct": 100 * estimates[row].residual / float(levels[row, 1]) if live else None,
            }
            locked &= not live or bool(np.cos(angles[row].cleared).min() > math.cos(_LOCKED))
        return channels, locked
