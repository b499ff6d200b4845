"""event.overcurrent: a current's one-cycle RMS is above `overcurrent_a`."""

import numpy as np

from pqmon.analysis.events.spell import Spell
from pqmon.analysis.stage import Block, Context, Stage
from pqmon.config.grid import unit_of


class Overcurrents(Stage):
    """It has no hysteresis, which a load just under the limit would hold open. A second's pause ends it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._names = [name for name in context.channels if unit_of(name) == "A"]
        self._first = len(context.channels) - len(self._names)
        self._spell = Spell(context, "event.overcurrent", "overcurrent", pause_s=1.0)

    def reset(self) -> None:
        self._scanned = float(self._context.history.begin)

    def process(self, block: Block) -> None:
        context, cycles = self._context, self._context.cycles
        limit_a, period = context.thresholds.overcurrent_a, cycles.nominal_period
        if not cycles.started:
            return
        start, self._scanned = self._scanned, block.stop - period
        if limit_a is None:
            self._spell.end()
            return
        ends, levels = (each[self._first :] for each in cycles.levels(start, self._scanned))
        over = levels > limit_a
        if over.any():
            phases: set[str] = {self._names[row] for row in np.flatnonzero(over.any(axis=1))}
            first, last, highest_a = (
                float(ends[over].min()),
                float(ends[over].max()),
                float(levels[over].max()),
            )
            event = self._spell.beyond(
                first, last + period / 2, phases, 100 * highest_a / limit_a, highest_a=highest_a
            )
            if first < context.history.begin + 1.25 * period:
                event.flags.add("partial")
        self._spell.settle(self._scanned)

    def flush(self) -> None:
        self._spell.flush()
