"""Judges each segment's TIHD, and its THD where there are no windows to judge that on."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqmon.analysis.events.distortion import Excess, Figure, has_windows, phases_to_judge
from pqmon.analysis.stage import POINTS_A_CYCLE, Context
from pqmon.analysis.thd.segment_fit import Fit, SegmentFitter
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE
from pqmon.dsp.deviation import REACH_CYCLES
from pqmon.dsp.jit import Floats, Samples
from pqmon.records.measurements import SegmentChannel

_WINDOW_CYCLES = 10
_MEDIAN_CYCLES = 2 * _WINDOW_CYCLES + 3  # outvotes one spoiled window
_TRAIN_CYCLES = 2 * REACH_CYCLES - 9  # a median of so many keeps what lasts nearly REACH_CYCLES
_STEADY_SHARE = 0.85  # a steady tone keeps this much: each window's own fit absorbs a little of it
_STEP = 0.5  # of the peak within a 32nd of a cycle, where a sine makes 0.2


class SegmentDistortion:
    def __init__(self, context: Context, fitter: SegmentFitter) -> None:
        self._context, self._fitter = context, fitter
        self._thd = Excess(context, "event.harmonic_distortion", "harmonics")
        self._tihd = Excess(context, "event.interharmonic_distortion", "interharmonics")

    def judge(self, start: int, stop: int, fit: Fit, channels: Mapping[str, SegmentChannel]) -> None:
        context, limits = self._context, self._context.thresholds
        phases = phases_to_judge(context, start, stop)
        if phases is None:
            return
        if not has_windows(context):
            thd = {name: Figure(pct, pct) for name in phases if (pct := channels[name]["thd_pct"])}
            self._thd.judge(start, stop, thd, limits.thd_pct)
        tihd: dict[str, Figure] = {}
        windows: list[Samples] = []
        long_enough = self._fitter.can_resample(2 * context.cycles.nominal_period)
        for row, name in enumerate(context.phases):
            measured = channels[name]["tihd_pct"] or 0.0
            if name in phases and measured > self._tihd.release(limits.tihd_pct):
                rows = context.cycles.between(row, fit.knots[0], fit.knots[-1])
                # With more than that, the rest may well be the harmonics, which moved with the fundamental.
                if long_enough and len(rows) > 2 and _wander(rows, fit.knots) < fit.residual_power[row] / 2:
                    windows = windows or self._windows(rows, fit.knots)
                    share = math.sqrt(
                        _lasting_power([each[row] for each in windows]) / fit.residual_power[row]
                    )
                    tihd[name] = Figure(measured, measured * (1.0 if share > _STEADY_SHARE else share))
        self._tihd.judge(start, stop, tihd, limits.tihd_pct)

    def flush(self) -> None:
        self._thd.flush()
        self._tihd.flush()

    def _windows(self, rows: Floats, knots: Floats) -> list[Samples]:
        """All channels in windows, each at its own usual period, which a jump of phase does not move."""
        count = max(1, min(len(knots) - 1, len(rows)) // _WINDOW_CYCLES)
        found = (rows[2:, CENTRE] - rows[:-2, CENTRE]) / (rows[2:, PHASE] - rows[:-2, PHASE]).clip(0.8, 1.2)
        periods = [_middle(each) for each in np.array_split(found, count)]
        return [
            self._fitter.in_step(starts[0] + period * np.arange(len(starts)), np.full(len(starts), period))
            for starts, period in zip(np.array_split(knots[:-1], count), periods, strict=True)
        ]


def _lasting_power(windows: list[Samples]) -> float:
    """The mean square of what is interharmonic, and not a transient or a change of the wave.

    A step of level, phase, frequency or shape spoils the fit of a whole segment, but only one of its windows.
    """
    spread, total = np.hstack([_powers(each) for each in windows])
    # What fills only a part of each cycle is a train of transients, unless it goes on for too long to be one.
    return float(
        np.maximum(_running_median(spread, _MEDIAN_CYCLES), _running_median(total, _TRAIN_CYCLES)).mean()
    )


def _wander(rows: Floats, knots: Floats) -> float:
    """The mean square of the fundamental's slow changes."""
    slip = rows[:, PHASE] - np.interp(rows[:, CENTRE], knots, np.arange(len(knots)))
    phasors = rows[:, FUNDAMENTAL] * np.exp(2j * math.pi * slip)
    if len(rows) < 4 * _MEDIAN_CYCLES:  # too short to tell slow from fast: count every change
        return float(phasors.var())
    return sum(_running_median(part, _MEDIAN_CYCLES).var() for part in (phasors.real, phasors.imag))


def _powers(wave: Samples) -> Floats:
    """Rows of each cycle's median and mean squared distance from the usual one, which a tone has equal."""
    cycles = wave.reshape(-1, POINTS_A_CYCLE)
    usual = _middle(cycles)
    squares = (cycles - usual) ** 2
    spread = np.median(squares, axis=1)
    # The samples place a modified sine's steps only roughly, and that is no interharmonic.
    stepped = abs(usual - np.roll(usual, POINTS_A_CYCLE // 32)).max() > _STEP * abs(usual).max()
    return np.array([spread, spread if stepped else squares.mean(axis=1)], float)


def _middle(values: Samples | Floats) -> Floats:
    """A trimmed mean: a transient does not move it, nor, unlike the median, a tone of alternating sign."""
    trim = len(values) // 5
    return np.asarray(np.sort(values, axis=0)[trim : len(values) - trim].mean(axis=0))


def _running_median(values: Floats, length: int) -> Floats:
    return np.median(sliding_window_view(np.pad(values, length // 2, mode="reflect"), length), axis=1)
