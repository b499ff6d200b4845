"""Decides which values count, which an event puts aside, and which are in doubt."""

from typing import NamedTuple

import numpy as np

from pqmon import standards
from pqmon.report.events import PeriodEvents, Stretches
from pqmon.report.quantities import Quantity
from pqmon.report.series import FREQUENCY, Mask, Series
from pqmon.report.supply import Supply


class Screened(NamedTuple):
    """Each value is exactly one of the three."""

    valid: Mask
    flagged: Mask
    doubtful: Mask


class Screen:
    """IEC 61000-4-30 flags every value that a sag or swell touches, and a lasting 88 % is a sag to it.

    To leave out all flagged values would pass any voltage at all. So those in an under- or overvoltage
    of more than a minute count, unless a phase was dead.
    """

    def __init__(
        self, series: Series, supply: Supply, events: PeriodEvents, *, include_flagged: bool
    ) -> None:
        self._series = series
        span = series.time, series.end
        self._event = series.flagged("event") & (not include_flagged)
        self._after_event = series.flagged("settling") & series.whole & (not include_flagged)
        self._lasting = events.long.touch(*span) & ~events.interruptions.touch(*span)
        self._brief = events.short.touch(*span)
        if series.topic == FREQUENCY:  # it has no voltages to show a dead phase, so the sag's depth must
            dead = (each for each in events.rms if each.magnitude_pct < standards.INTERRUPTION_BELOW)
            self._lasting &= ~Stretches(each.span for each in dead).touch(*span)
        else:
            dead_v = supply.nominal_voltage * standards.INTERRUPTION_BELOW / 100
            for name in supply.voltages:
                self._lasting &= ~(series.field("rms_min", name) < dead_v)

    def sort(self, quantity: Quantity) -> Screened:
        series = self._series
        # A brief sag hardly moves a 10 min RMS, but it can swamp flicker and harmonics.
        kept = self._lasting if quantity.name == "voltage" else self._lasting & ~self._brief
        flagged = self._event & ~kept
        if quantity.name == "flicker":  # its filters still ring with an event just before the interval
            flagged |= self._after_event
        doubtful = ~series.whole | series.flagged("clipped")
        if quantity.name in ("flicker", "frequency"):
            doubtful |= series.flagged("settling")
        return Screened(~np.logical_or(flagged, doubtful), flagged, doubtful & ~flagged)
