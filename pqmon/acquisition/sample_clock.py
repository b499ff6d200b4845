"""The sample clock: when each sample was taken, and the device's true rate."""

import math
from collections import deque

import numpy as np

from pqmon.acquisition.items import ClockFix
from pqmon.acquisition.system_clock import SystemClock

MAX_CORRECTION_PPM = 1000.0
"""No crystal is further off. Beyond it the stream is a replay, or its stated rate is wrong."""
SYSTEM_STEP_S = 0.02
MAX_SLEW_S = 0.05
"""The most that time stamps are pulled in one second."""
IN_DOUBT_S = 0.1
RESET_S = 0.5
"""Time stamps that are steadily this far out are stepped."""

_POINT_S = 4.0
_POINTS = 300
_POINTS_WITH_SLACK = 1800  # it takes 2 h for a drift of a few ppm to show through an audio server
_MIN_POINTS = 5
_GOOD_PPM = 20.0
_UNSEEN_NOISE_S = 0.0005  # a few points may lie on a line by luck


class RateFit:
    """A line through the earliest arrival of every 4 s, over 20 min. Each gap starts a new intercept."""

    def __init__(self, sample_rate: float, slack_s: float) -> None:
        self.ppm: float | None = None
        self._sample_rate = sample_rate
        self._slack_s = slack_s
        self._points = np.empty((0, 3))  # stretch, position, delay
        self._most_points = _POINTS_WITH_SLACK if slack_s else _POINTS
        self._stretch = 0
        self.restart()

    def restart(self) -> None:
        self._stretch += 1
        self._frames = 0
        self._earliest = (math.inf, 0.0)
        self._point_end_s: float | None = None

    def add(self, frames: int, arrived_s: float) -> None:
        if self._point_end_s is None:
            self._point_end_s = arrived_s + _POINT_S
        elif arrived_s >= self._point_end_s:
            delay_s, position_s = self._earliest
            point = self._stretch, position_s, delay_s
            self._points = np.concatenate([self._points[1 - self._most_points :], [point]])
            self._earliest, self._point_end_s = (math.inf, 0.0), arrived_s + _POINT_S
            self._fit()
        self._frames += frames
        position_s = self._frames / self._sample_rate
        self._earliest = min(self._earliest, (arrived_s - position_s, position_s))

    def _fit(self) -> None:
        stretches, position_s, delay_s = self._points.T
        stretch = np.unique(stretches).searchsorted(stretches)
        counts = np.bincount(stretch)
        if len(stretch) - len(counts) < _MIN_POINTS - 1:
            return
        x, y = (values - (np.bincount(stretch, values) / counts)[stretch] for values in (position_s, delay_s))
        slope = float(x @ y / (x @ x))
        ppm = -1e6 * slope / (1 + slope)
        # The bound covers even a jump in delay halfway, the worst that can mislead the fit. A figure is
        # taken only if it is sure to be good, or better than the stated rate or the figure in use.
        span_s = math.sqrt(12) * float(x.std())
        bound_ppm = 2e6 * max(float(np.ptp(y - slope * x)) + _UNSEEN_NOISE_S, self._slack_s) / span_s
        if bound_ppm < max(_GOOD_PPM, abs(ppm), abs(ppm - (self.ppm or 0.0))):
            self.ppm = ppm


class SampleClock:
    def __init__(
        self, system: SystemClock, sample_rate: float, first_sample_s: float, slack_s: float
    ) -> None:
        self._system = system
        self._stated_rate = self._true_rate = sample_rate
        self._slack_s = slack_s
        self._rate_fit = RateFit(sample_rate, slack_s)
        self._next_sample_s = first_sample_s
        self._unix_offset_s = system.unix_offset_s()
        self._errors: deque[float] = deque(maxlen=3)  # the least lateness in each of the last seconds
        self._error_s = math.inf
        self._fix_due_s = -math.inf
        self.in_step = True
        """False while the samples do not keep pace with the system clock."""

    @property
    def ppm(self) -> float | None:
        """How much faster than its stated rate the device runs; None until that is known."""
        return self._rate_fit.ppm

    def skip(self, duration_s: float, sample_rate: float) -> None:
        """A gap, after which the stream has this stated rate."""
        self._next_sample_s += duration_s
        self._fix_due_s, self._error_s = -math.inf, math.inf
        self._rate_fit.restart()
        if sample_rate != self._stated_rate:
            self._stated_rate, self._rate_fit = sample_rate, RateFit(sample_rate, self._slack_s)

    def advance(self, frames: int, arrived_s: float) -> ClockFix | None:
        """Count a block. Once a second, and after a gap or a step, gives a fix for its first sample."""
        fix = None
        before_s, self._unix_offset_s = self._unix_offset_s, self._system.unix_offset_s()
        stepped = abs(self._unix_offset_s - before_s) > SYSTEM_STEP_S
        if stepped or arrived_s >= self._fix_due_s:
            fix, self._fix_due_s = self._fix(stepped), arrived_s + 1.0
        self._next_sample_s += frames / self._true_rate
        self._error_s = min(self._error_s, arrived_s - self._next_sample_s)
        self._rate_fit.add(frames, arrived_s)
        return fix

    def _fix(self, stepped: bool) -> ClockFix:
        ppm = self.ppm or 0.0
        self._true_rate = self._stated_rate * (1 + ppm / 1e6 if abs(ppm) <= MAX_CORRECTION_PPM else 1)
        stepped |= self._steer()
        synced = self.in_step and self._system.synced()
        return ClockFix(self._next_sample_s + self._unix_offset_s, self._true_rate, synced, stepped)

    def _steer(self) -> bool:
        """Pull the time stamps toward the arrivals, unless those are running away. True for a step."""
        if self._error_s == math.inf:
            return False
        self._errors.append(self._error_s)
        self._error_s = math.inf
        error_s = min(self._errors)
        steady = len(self._errors) == self._errors.maxlen and max(self._errors) - error_s < IN_DOUBT_S
        if abs(error_s) <= RESET_S:
            pull_s = min(max(error_s / 2, -MAX_SLEW_S), MAX_SLEW_S)
        else:
            pull_s = error_s if steady else 0.0
        self._next_sample_s += pull_s
        self._errors = deque((each - pull_s for each in self._errors), self._errors.maxlen)
        self.in_step = abs(error_s - pull_s) < IN_DOUBT_S
        return abs(pull_s) > RESET_S
