"""event.phase_jump: the angle of the voltage steps, outside a sag or swell."""

import math

import numpy as np

from pqmon.analysis.stage import Block, Context, Stage
from pqmon.dsp import jumps
from pqmon.dsp.cycles import CENTRE, RMS, count_until
from pqmon.dsp.jit import Floats

# In cycles.
_SEEN_FOR = 2.75  # from the first row that shows a step to the last
_WAIT = _SEEN_FOR + jumps.REACH / 2 + 2
_OWN, _CLEAR = 2.0, 6.0  # a step disturbs the RMS this near to it, and a sag this near claims it

_ROUNDING_DEG = 0.05
_AGREE = 0.005
_LEVEL_CHANGE = 0.06  # of the mean square, that may come with a step


class PhaseJumps(Stage):
    def __init__(self, context: Context) -> None:
        self._context, self._cycles = context, context.cycles
        self._period = context.cycles.nominal_period

    def reset(self) -> None:
        self._scanned = float(self._context.history.begin)

    def process(self, block: Block) -> None:
        self._scan(block.stop - _WAIT * self._period)

    def flush(self) -> None:
        self._scan(self._context.history.stop)

    def _scan(self, stop: float) -> None:
        cycles, least_deg = self._cycles, self._context.thresholds.phase_jump_deg - _ROUNDING_DEG
        while self._scanned < stop:
            first = jumps.first_step(cycles.log, cycles.counts, self._scanned, float(stop), least_deg / 360)
            if first == math.inf:
                self._scanned = float(stop)
            else:
                self._scanned = first + _SEEN_FOR * self._period
                self._judge(first, least_deg)

    def _judge(self, first: float, least_deg: float) -> None:
        found = {name: self._step(row, first) for row, name in enumerate(self._context.phases)}
        jump_deg, position = max(found.values(), key=lambda each: abs(each[0]))
        if self._belongs_to_a_sag(position, [degrees for degrees, _ in found.values()]):
            return
        phases: set[str] = {name for name, (degrees, _) in found.items() if abs(degrees) >= least_deg}
        event = self._context.events.begin("event.phase_jump", position, phases, abs(jump_deg) / 3.6)
        self._context.events.end(event, position, "phase jump", jump_deg=jump_deg)

    def _step(self, channel: int, first: float) -> tuple[float, float]:
        """A phase's step in degrees, and its position."""
        rows = self._cycles.rows(channel)
        start, stop = (
            count_until(rows, CENTRE, first - self._period),
            count_until(rows, CENTRE, self._scanned),
        )
        steps: Floats = np.array([360 * jumps.step_at(rows, row) for row in range(start, stop)])
        if not steps.any():
            return 0.0, first
        # The largest, unless the next two agree: a row that sees a large step in part may overshoot.
        third, second, step = sorted([0.0, 0.0, *steps.tolist()], key=abs)[-3:]
        step = second if abs(second - third) < _AGREE * abs(second) else step
        return step, float(rows[start:stop, CENTRE][abs(steps) > abs(step) / 2].mean())

    def _belongs_to_a_sag(self, position: float, jumps_deg: list[float]) -> bool:
        """A large step makes a sag or swell of the windows that straddle it. That one does not claim it."""
        flagged, own, clear = self._context.timeline.event, _OWN * self._period, _CLEAR * self._period
        if flagged.touch(position - clear, position - own) or flagged.touch(position + own, position + clear):
            return True
        if not flagged.touch(position - own, position + own):
            return False
        for channel, degrees in enumerate(jumps_deg):
            squares = self._cycles.between(channel, position - own, position + own)[:, RMS] ** 2
            usual = (squares[0] + squares[-1]) / 2
            if abs(squares - usual).max() > usual * (
                abs(math.sin(math.radians(degrees))) / math.pi + _LEVEL_CHANGE
            ):
                return True
        return False
