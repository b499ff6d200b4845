"""Runs the flickermeter on the phase voltages, in step with the windows."""

import numpy as np

from pqmon.analysis.stage import Context
from pqmon.dsp import flicker as dsp
from pqmon.dsp.jit import Floats, Samples

LOWEST_SAMPLE_RATE = 1600.0  # under this, the squares of harmonics alias into the flicker band

_FILTER_RATE, _PINST_RATE = 3200, 200
_FILTERS_SETTLE_S, _MEMORY_SETTLES_S = 1.0, 3.0
_HOLD_BELOW = 0.1  # of nominal voltage
_LOW_VOLTAGE_LAMP_BELOW = 170.0


class Flickermeter:
    def __init__(self, context: Context) -> None:
        self._history = context.history
        self._sample_rate = context.sample_rate
        grid = context.config.grid
        self._nominal = grid.nominal_voltage
        low = grid.nominal_voltage < _LOW_VOLTAGE_LAMP_BELOW
        lamp = context.config.flicker.lamp or (120 if low else 230)
        self._group = max(1, int(context.sample_rate // _FILTER_RATE))
        self._rate = context.sample_rate / self._group
        self._every = round(self._rate / _PINST_RATE)
        self._sections = dsp.weighting_filter(
            dsp.LAMPS[lamp], dsp.CUTOFF_HZ[grid.nominal_frequency], self._rate
        )
        self._scale = np.float32(dsp.pinst_scale(self._rate))
        self._states = np.zeros((len(context.phases), dsp.STATE_SIZE))

    def reset(self) -> None:
        self._position = self._history.begin

    def advance(self, stop: float, mean_squares: Floats) -> Samples | None:
        """Pinst from the last call up to `stop`, of shape (phases, 1 or more); None while it settles."""
        history, states, floor = self._history, self._states, (_HOLD_BELOW * self._nominal) ** 2
        if self._position == history.begin:
            mean_squares = mean_squares[: len(states)]
            states[:] = 0
            states[:, dsp.ENVELOPE] = mean_squares
            states[:, dsp.LEVEL] = np.where(mean_squares > floor, mean_squares, self._nominal**2)
        step = self._group * self._every
        count = int(min(stop, history.stop) - self._position) // step
        age_s = (self._position - history.begin) / self._sample_rate
        if count > 0:
            pinst = np.empty((len(states), count), np.float32)
            start = self._position - history.origin
            dsp.run(
                history.buffer,
                start,
                self._group,
                self._rate,
                self._sections,
                states,
                floor,
                pinst,
                self._every,
            )
            self._position += count * step
        else:  # a window that the one before overlaps almost wholly
            pinst = states[:, dsp.PINST, None].astype(np.float32)
        if age_s < _FILTERS_SETTLE_S:
            states[:, dsp.PINST] = 0  # forget the filters' own start
        return pinst * self._scale if age_s >= _MEMORY_SETTLES_S else None
