"""Decides which values count, which an event puts aside, and which are in doubt."""

from typing import NamedTuple

import numpy as np

from pqmon import standards
from pqmon.records import EventRecord
from pqmon.records.events import beyond_spans
from pqmon.report.events import is_dead, is_lasting, may_be_held, when
from pqmon.report.period import SpanSet
from pqmon.report.quantities import Quantity
from pqmon.report.series import FREQUENCY, SHORT, Field, Floats, Mask, Series
from pqmon.report.supply import Supply

SCREENED_FIELDS: tuple[Field, ...] = ("rms", "rms_min", "rms_max")
_RINGING_S = 6.0  # takes in the 5 s after an event for which an interval is flagged `settling`


class Screened(NamedTuple):
    """No value is more than one of the three."""

    valid: Mask
    flagged: Mask
    doubtful: Mask

    def only(self, chosen: Mask) -> "Screened":
        return Screened(*(each & chosen for each in self))


class Screen:
    """IEC 61000-4-30 flags every value that a sag or swell touches, and a lasting 88 % is a sag to it.

    To leave out all flagged values would pass any voltage at all. So those in an under- or overvoltage
    of more than a minute count, unless the supply was interrupted or a phase was dead.
    """

    def __init__(self, supply: Supply, events: list[EventRecord], *, include_flagged: bool) -> None:
        self._supply, self._exclude = supply, not include_flagged
        levels = [each for each in events if each["topic"] != "event.interruption"]
        self._lasting = when(each for each in levels if is_lasting(each) and not may_be_held(each))
        self._unproven = when(filter(may_be_held, levels))
        self._brief = when(each for each in levels if not is_lasting(each))
        self._dead = when(filter(is_dead, events))
        # With a margin, for the sag in which the voltage dies away and comes back.
        self._interruptions = SpanSet(
            (start - standards.TEMPORARY_S, end + standards.TEMPORARY_S)
            for each in events
            if each["topic"] == "event.interruption"
            for start, end in beyond_spans(each)
        )

    def sort(self, series: Series, quantity: Quantity) -> Screened:
        span = series.time, series.end
        kept = self._lasting.touch(*span)
        kept |= self._unproven.touch(*span) & self._is_beyond(series, "rms", "rms")
        if series.topic != SHORT:  # beyond throughout: it needs no event, which a clock step can misplace
            kept |= self._is_beyond(series, "rms_max", "rms_min")
        kept &= ~self._has_dead_phase(series) & ~self._interruptions.touch(*span)
        if quantity.name != "voltage":  # a brief sag hardly moves an RMS, but swamps flicker and harmonics
            kept &= ~self._brief.touch(*span)
        flagged = series.flagged("event") & ~kept
        doubtful = ~series.whole | series.flagged("clipped")
        if quantity.name == "flicker":  # its filters still ring with an event just before the interval
            flagged |= series.flagged("settling") & series.whole & ~self._only_lasting_before(series.time)
        elif quantity.name == "frequency":
            doubtful |= series.flagged("settling")
        flagged &= self._exclude
        return Screened(~np.logical_or(flagged, doubtful), flagged, doubtful & ~flagged)

    def _only_lasting_before(self, times: Floats) -> Mask:
        span = times - _RINGING_S, times
        others = self._brief.touch(*span) | self._interruptions.touch(*span) | self._dead.touch(*span)
        return self._lasting.touch(*span) & ~others

    def _is_beyond(self, series: Series, below: Field, above: Field) -> Mask:
        beyond = np.zeros(len(series.time), dtype=bool)
        for name in () if series.topic == FREQUENCY else self._supply.voltages:
            beyond |= series.field(below, name) < self._volts(standards.DIP_BELOW)
            beyond |= series.field(above, name) > self._volts(standards.SWELL_ABOVE)
        return beyond

    def _has_dead_phase(self, series: Series) -> Mask:
        if series.topic == FREQUENCY:  # it has no voltages to show one, so the sag's depth must
            return self._dead.touch(series.time, series.end)
        lowest = np.fmin.reduce([series.field("rms_min", name) for name in self._supply.voltages])
        return lowest < self._volts(standards.INTERRUPTION_BELOW)

    def _volts(self, pct: float) -> float:
        return self._supply.nominal_voltage * pct / 100
