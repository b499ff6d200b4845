"""The half-cycle log: Urms(1/2) and the phase of the mains, which detectors and stages share."""

import math
from typing import NamedTuple

import numpy as np

from pqmon.analysis.buffer import SampleBuffer
from pqmon.dsp import cycles as dsp
from pqmon.dsp.cycles import CENTRE, END, FUNDAMENTAL, PHASE
from pqmon.dsp.jit import Floats
from pqmon.dsp.levels import cycle_levels

Row = list[float]

KEPT_S = 15.0
FARTHEST = 1.5  # a wave further than this factor from the nominal frequency is not the mains

# The first windows need the period. It is taken from the first cycles if they are steady, else from
# more; then the log starts from the first sample, so no early event is missed.
_OPENING_CYCLES = (3, 8)


Extremes = tuple[float, float, float]
"""The lowest RMS, the highest RMS and the highest spread of the rows that one block added."""


class Reference(NamedTuple):
    channel: int
    frequency: float
    """Cycles a sample."""


class Cycles:
    def __init__(
        self, history: SampleBuffer, channels: int, rate: float, nominal_hz: int, floor: float
    ) -> None:
        self._history = history
        self._floor = floor
        self.nominal_period = rate / nominal_hz
        self.rows_a_second = 2 * nominal_hz
        self._kept = math.ceil(KEPT_S * self.rows_a_second * dsp.HIGHEST)
        self.log = np.zeros((channels, 2 * self._kept, dsp.COLUMNS))
        self._states = np.zeros((channels, dsp.STATE_SIZE))
        self.counts = np.zeros(channels, np.int64)
        self.periods = self._states[:, dsp.PERIOD]
        """Each channel's present period in samples; it holds while there is no voltage."""
        self.reset()

    def reset(self) -> None:
        self._openings = list(_OPENING_CYCLES)
        self._restart(np.full(len(self._states), self.nominal_period))

    @property
    def started(self) -> bool:
        return not self._openings

    def update(self, *, last: bool = False) -> Extremes:
        """Log every window that the history now holds. `last` says that no more samples will come."""
        history = self._history
        while self._openings:
            stop = history.begin + math.ceil(self._openings[0] * self.nominal_period)
            if stop > history.stop and not last:
                return math.inf, 0.0, 0.0
            steady = self._find_periods(min(stop, history.stop))
            self._openings = [] if steady else self._openings[1:]
        return self._track(history.stop)

    def trim(self) -> None:
        """Drop old rows. Call it at least once a second."""
        for channel, count in enumerate(self.counts.tolist()):
            if count > 1.5 * self._kept:
                self.log[channel, : self._kept] = self.log[channel, count - self._kept : count]
                self.counts[channel] = self._kept

    def rows(self, channel: int) -> Floats:
        return self.log[channel, : self.counts[channel]]

    def between(self, channel: int, start: float, stop: float, column: int = CENTRE) -> Floats:
        """The rows whose centre (or other position) is after `start` and not after `stop`."""
        rows = self.rows(channel)
        first, last = dsp.count_until(rows, column, float(start)), dsp.count_until(rows, column, float(stop))
        return rows[first:last]

    def levels(self, start: float, stop: float, clock: int = 0) -> tuple[Floats, Floats]:
        """The ends and the RMS of the cycles centred in a span, for the currents too: see `cycle_levels`."""
        history = self._history
        return cycle_levels(
            history.buffer, history.origin, self.log, self.counts, clock, float(start), float(stop)
        )

    def since(self, position: float) -> tuple[list[Row | None], list[tuple[int, Row]]]:
        """Each channel's last row up to `position`, and then every later (channel, row) in time order."""
        before: list[Row | None] = []
        later: list[tuple[int, Row]] = []
        for channel in range(len(self.log)):
            rows = self.rows(channel)
            count = dsp.count_until(rows, END, float(position))
            before.append(rows[count - 1].tolist() if count else None)
            later += [(channel, row) for row in rows[count:].tolist()]
        return before, sorted(later, key=lambda each: each[1][END])

    def reference(self, start: float, stop: float, *, tapered: bool = True) -> Reference | None:
        """The first channel with voltage all through a span, or else for longest and at least half of it."""
        best, most = None, 0.0
        whole = 1 - 2.5 * self.nominal_period / (stop - start)  # rows do not reach the very ends
        for channel in range(len(self.log)):
            frequency, share = dsp.mean_frequency(self.rows(channel), float(start), float(stop), tapered)
            in_range = 1 / FARTHEST <= frequency * self.nominal_period <= FARTHEST
            if share > most and share >= whole / 2 and in_range:
                best, most = Reference(channel, frequency), share
                if share >= whole:
                    break
        return best

    def _track(self, stop: int) -> Extremes:
        return dsp.track(
            self._history.buffer,
            self._history.origin,
            stop,
            self._states,
            self.log,
            self.counts,
            self.nominal_period,
            self._floor,
            self.rows_a_second,
        )

    def _restart(self, periods: Floats) -> None:
        self._states[:] = periods[:, None]
        self._states[:, dsp.NEXT_CENTRE] = self._history.begin + periods / 2
        self._states[:, dsp.FOLLOWED] = 0
        self.counts[:] = 0

    def _find_periods(self, stop: int) -> bool:
        """Track up to `stop` a few times, each with the periods found before. True if they were steady."""
        periods = np.full(len(self._states), self.nominal_period)
        for _ in range(4):
            self._restart(periods)
            self._track(stop)
            found = [_opening_period(self.rows(channel), period) for channel, period in enumerate(periods)]
            periods = np.array([period for period, _ in found])
            periods = periods.clip(self.nominal_period / dsp.HIGHEST, self.nominal_period / dsp.LOWEST)
        self._restart(periods)
        return all(steady for _, steady in found)


def _opening_period(rows: Floats, period: float) -> tuple[float, bool]:
    """The median period of the rows with the steadiest level, and whether all rows agree on it."""
    levels = np.stack([rows[:-2, FUNDAMENTAL], rows[1:-1, FUNDAMENTAL], rows[2:, FUNDAMENTAL]])
    cycles = rows[2:, PHASE] - rows[:-2, PHASE]
    live = (levels.min(axis=0) > 0) & (cycles > 0)
    if not live.any():
        return period, len(rows) > 0 and not rows[:, FUNDAMENTAL].any()
    periods = (rows[2:, CENTRE] - rows[:-2, CENTRE])[live] / cycles[live]
    change = np.ptp(levels[:, live], axis=0) / levels[:, live].max(axis=0)
    period = float(np.median(periods[change <= max(0.02, 2 * change.min())]))
    return period, bool(live.all() and change.max() < 0.01 and np.ptp(periods) < 0.002 * period)
