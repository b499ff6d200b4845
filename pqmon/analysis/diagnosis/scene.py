"""What the rules look at: the instant a disturbance began, the cycles before it, and those since."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.meter.power import Circuit
from pqmon.analysis.stage import Context
from pqmon.config.grid import wiring_of
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE
from pqmon.dsp.jit import Floats, Samples
from pqmon.dsp.power import Phasors
from pqmon.records import EVENT_KINDS

CLEAR = 3.0
"""How many times the noise a change must be to count."""

_LOOK_BACK_S = 0.5  # an event may cross its threshold this long after its disturbance began
_LEAD_CYCLES = 6
GUARD_CYCLES = 0.25  # a change that begins at a zero crossing is found a little late
_ABRUPT = 2.5  # times the usual change from one cycle to the next
_LEAST_NOISE = 2e-4  # of the level; a few rows may agree better than that by chance
_LONGEST_S = 70.0  # no incident lasts longer, but a rapid change may stay undecided
_AFTER_S, _AFTER_ROWS = 1.0, 19  # the next incident begins no sooner than a second after this one
_LEAST_POWER = 0.1  # of the apparent power; a share of less means nothing
_ROWS_AT_ONCE = 20


def is_sudden(event: OpenEvent) -> bool:
    """The others are states of the supply."""
    return not (
        EVENT_KINDS[event.kind].standing or event.kind in ("event.frequency", "event.transient_storm")
    )


class Trace(NamedTuple):
    """Windows of one cycle, one every half cycle. Shapes are (rows, channels)."""

    phasors: Phasors
    """RMS fundamentals, which stand still while the wave keeps its earlier frequency."""
    second: Phasors
    """The same of order 2."""
    rms: Floats
    power_w: Floats
    """(rows,), of all the phases that have a current."""

    def rows(self, which: slice) -> "Trace":
        return Trace(self.phasors[which], self.second[which], self.rms[which], self.power_w[which])

    def joined(self, later: "Trace") -> "Trace":
        return Trace(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))


class Scene:
    """Made while the history still holds the onset; `extend` then keeps up with the samples."""

    def __init__(self, context: Context, event: OpenEvent) -> None:
        self._context = context
        names, history = list(context.channels), context.history
        self.wiring = wiring_of(context.config.grid, names)
        self.circuit = Circuit(names, self.wiring, history.derived)
        self.phases = len(context.phases)
        self.nominal_v = context.config.grid.nominal_voltage
        self.period = self._period_before(event.start)
        sudden = is_sudden(event)
        shown_by = event.phases if event.kind == "event.overcurrent" else context.phases
        rows = [row for row, name in enumerate(names) if name in shown_by]
        onset = self._find_onset(event.start, rows) if sudden else None
        self.onset = max(event.start if onset is None else onset, history.oldest)

        last = self.onset - (1 + GUARD_CYCLES + (onset is None)) * self.period
        starts = last - self.period / 2 * np.arange(2 * _LEAD_CYCLES - 1)[::-1]
        starts = starts[starts >= history.oldest + 1]
        self.before = self._measure(starts)
        if len(starts) > 1 and self.phases:
            self.period /= 1 + self._slip(self.before.phasors[:, : self.phases])
            self.before = self._measure(starts)
        self.during = self._measure(starts[:0])
        self.cycle_s = self.period / context.timeline.rate
        self.extend()

        self.doubt = self._doubt(sudden=sudden, abrupt=onset is not None)
        """Why no rule applies, if none does."""
        if not self.doubt:
            self.earlier = self.before.phasors[-3:].mean(axis=0)
            self.noise = np.maximum(
                abs(self.before.phasors - self.earlier).max(axis=0), _LEAST_NOISE * abs(self.earlier)
            )
            """How far each channel's phasor strayed before the onset."""
            first, cycle = round(self.onset - GUARD_CYCLES * self.period), int(self.period)
            signs = np.sign(self._corrections()[0].real)[:, None]
            self.opening = signs * self._change(first, first + cycle)
            """(channels, samples): the disturbance's first cycle, less the cycle before it."""
            self.calm = self._change(first - cycle, first)
            """The same, a cycle earlier."""
            span = round(starts[0]), min(round(self.onset + 2 * self.period), history.stop)
            early = history.between(round(self.onset), span[1])
            amperes = early[self.circuit.currents.any(axis=0)]
            self.clipped = (
                context.timeline.clipped.touch(*span)
                or any(map(_is_flat_topped, early))
                or any(map(_is_squared_off, [*amperes[:, :cycle], *amperes[:, -cycle:]]))
            )

    @property
    def first_stage(self) -> int:
        """The steadiest row of the first three cycles, or the furthest from before if none is steady."""
        rows = self.during.phasors[:5, : self.phases]
        away = np.linalg.norm(rows - self.earlier[: self.phases], axis=1) + 1e-12
        unrest = np.linalg.norm(np.diff(rows, axis=0), axis=1) / away[1:]
        unrest[away[1:] < 0.3 * away[:2].max()] = math.inf
        steady = unrest < max(0.1, 1.01 * unrest.min(initial=0.25))
        return int(steady.argmax()) + 1 if steady.any() else int(away[:3].argmax())

    def row_at(self, position: float) -> int:
        """The first row of `during` that starts at or after a position."""
        return max(0, math.ceil(2 * (position - self.onset) / self.period))

    def extend(self) -> None:
        longest = self.onset + _LONGEST_S * self._context.sample_rate
        rows = self.row_at(min(self._context.history.stop - 1 - self.period, longest))
        for first in range(len(self.during.rms), rows, _ROWS_AT_ONCE):
            new = np.arange(first, min(first + _ROWS_AT_ONCE, rows))
            self.during = self.during.joined(self._measure(self.onset + new * self.period / 2))

    def after(self, end: float) -> Trace:
        """The last rows of the second after a position, or of as much of it as was measured."""
        rate = self._context.sample_rate
        stop = min(self.row_at(end + _AFTER_S * rate - self.period), len(self.during.rms))
        start = max(self.row_at(end + 2 * self.period), stop - _AFTER_ROWS)
        return self.during.rows(slice(start, stop))

    def load_change_pct(self, after: Trace) -> float | None:
        before, circuit = self.before, self.circuit
        if not (circuit.names and len(before.rms) > 1 and len(after.rms)):
            return None
        power_w = float(before.power_w.mean())
        apparent_va = abs(circuit.voltages @ before.phasors[-1]) @ (abs(circuit.currents) @ before.rms[-1])
        if abs(power_w) <= max(_LEAST_POWER * apparent_va, 10 * before.power_w.std()):
            return None
        return 100 * (float(after.power_w.mean()) / power_w - 1)

    def _doubt(self, *, sudden: bool, abrupt: bool) -> str | None:
        if not sudden:
            return "It is a state of the supply, and the rules are for sudden changes."
        if not self.phases:
            return "No voltage is measured."
        if len(self.before.rms) < 3:
            return "Too little of the signal before it is known."
        if abs(self.before.phasors[:, : self.phases]).max(axis=1).min() < 0.5 * self.nominal_v:
            return "The supply had already failed."
        if not abrupt:
            return "It had no sharp beginning."
        return None if len(self.during.rms) else "Too little of it was measured."

    def _period_before(self, trigger: float) -> float:
        """A median, which the few rows between the onset and the trigger do not move."""
        cycles, found = self._context.cycles, []
        for channel in range(self.phases):
            rows = cycles.between(channel, trigger - _LOOK_BACK_S * self._context.sample_rate, trigger)
            turns = rows[2:, PHASE] - rows[:-2, PHASE]
            live = (rows[2:, FUNDAMENTAL] > 0) & (rows[:-2, FUNDAMENTAL] > 0) & (abs(turns - 1) < 0.25)
            found += ((rows[2:, CENTRE] - rows[:-2, CENTRE])[live] / turns[live]).tolist()
        return float(np.median(found)) if found else cycles.nominal_period

    def _find_onset(self, trigger: float, channels: list[int]) -> float | None:
        """Where the largest change from one cycle to the next began, if it stands out."""
        history, half = self._context.history, round(self.period / 2)
        start = round(
            max(trigger - _LOOK_BACK_S * self._context.sample_rate, history.oldest + self.period + 3)
        )
        stop = min(round(trigger) + half, history.stop)
        if stop - start < 2 * half or not channels:
            return None
        energy, smoothing = np.cumsum((self._change(start, stop)[channels] ** 2).sum(axis=0)), -(-half // 4)
        change = np.sqrt(energy[smoothing:] - energy[:-smoothing])
        usual = np.quantile(change[: len(change) // half * half].reshape(-1, half).max(axis=1), 0.25)
        peak = int(change.argmax())
        if change[peak] <= _ABRUPT * usual:
            return None
        beyond = np.flatnonzero(change[: peak + 1] > max(1.8 * usual, 0.1 * change[peak]))
        pauses = np.flatnonzero(np.diff(beyond) > half)
        return start + smoothing - 1.0 + int(beyond[pauses[-1] + 1 if len(pauses) else 0])

    def _change(self, start: int, stop: int) -> Floats:
        """Each channel less itself a cycle earlier, which a cubic finds between samples."""
        history, whole, f = self._context.history, math.ceil(self.period), -self.period % 1
        start, stop = max(start, history.oldest + whole + 1), min(stop, history.stop)
        weights = (
            -f * (f - 1) * (f - 2) / 6,
            (f + 1) * (f - 1) * (f - 2) / 2,
            -(f + 1) * f * (f - 2) / 2,
            (f + 1) * f * (f - 1) / 6,
        )
        change = history.between(start, stop).astype(float)
        for step, weight in enumerate(weights, -whole - 1):
            change -= weight * history.between(start + step, stop + step)
        return change

    def _corrections(self) -> Phasors:
        hertz = self._context.timeline.rate / self.period * np.array([1.0, 2.0])
        return self._context.corrections(hertz, np.array([True, False])).T

    def _measure(self, starts: Floats) -> Trace:
        channels = len(self._context.channels)
        if not len(starts):
            empty = np.empty((0, channels))
            return Trace(empty.astype(complex), empty.astype(complex), empty, np.empty(0))
        history = self._context.history
        first, stop = math.floor(starts[0]), min(math.ceil(starts[-1] + self.period) + 1, history.stop)
        samples = history.between(first, stop)
        edges = np.stack([starts, starts + self.period]) - first
        below = np.minimum(edges.astype(int), stop - first - 2)
        part = edges - below

        def means(waves: NDArray[np.inexact]) -> Phasors:
            """(rows, channels): of the straight lines between the samples, over each window."""
            left, right = waves[:, below], waves[:, below + 1]
            area = np.cumsum(waves, axis=1)[:, below] - left / 2 + part * (left + part * (right - left) / 2)
            return (area[:, 1] - area[:, 0]).T / self.period

        turn = np.exp(-1j * math.tau / self.period * (np.arange(first, stop) - self.onset))
        corrections = math.sqrt(2) * self._corrections()
        phasors, second = means(samples * turn) * corrections[0], means(samples * turn**2) * corrections[1]
        squares = means(np.square(samples, dtype=float)).real
        # Power from the fundamentals, which unlike the samples are free of the sensors' phase errors.
        power = ((phasors @ self.circuit.voltages.T) * (phasors @ self.circuit.currents.T).conj()).real
        return Trace(phasors, second, np.sqrt(squares.clip(0)), power.sum(axis=1))

    @staticmethod
    def _slip(phasors: Phasors) -> float:
        """By what share the frequency is higher than the one that these rows were measured at."""
        angles = np.unwrap(np.angle(phasors @ phasors[-1].conj()))
        return float(np.clip(np.polyfit(np.arange(len(angles)), angles, 1)[0] / math.pi, -0.02, 0.02))


def _is_flat_topped(wave: Samples) -> bool:
    """Clipping that no stated limit reveals: far more samples hold an extreme value than the next one."""
    values, counts = np.unique(wave, return_counts=True)
    return len(values) > 4 and any(
        counts[end] > max(0.03 * len(wave), 4 * counts[inner]) and abs(values[end]) > abs(values).max() / 4
        for end, inner in ((0, 1), (-1, -2))
    )


def _is_squared_off(cycle: Samples) -> bool:
    """Clipping ahead of noise or a filter: a current stays at its extreme for longer than a bridge's 120°."""
    top, bottom = float(cycle.max()), float(cycle.min())
    return len(cycle) >= 16 and any(
        np.mean(abs(cycle - end) < 0.04 * (top - bottom)) > 0.37 and abs(end) > (top - bottom) / 3
        for end in (top, bottom)
    )
