"""Sags, swells and interruptions from Urms(1/2), after IEC 61000-4-30 clauses 5.4 and 5.5."""

import math

from pqmon.analysis.cycles import Extremes
from pqmon.analysis.events.excursion import Excursion, Limits
from pqmon.analysis.events.rvc import RvcDetector
from pqmon.analysis.stage import BLOCK_S, Block, Context, Watcher
from pqmon.dsp.cycles import END, MEAN, RMS, SPREAD
from pqmon.records.events import EventTopic

_SLIDING_GAIN = -math.expm1(-BLOCK_S / 60)  # the sliding reference's time constant is one minute


class RmsEvents(Watcher):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._phases = context.phases
        self._nominal = context.config.grid.nominal_voltage
        self._refer_to([self._nominal] * len(self._phases))
        self._rvc = RvcDetector(context)
        self._open: dict[EventTopic, Excursion] = {}

    def reset(self) -> None:
        self._seen_until = float(self._context.history.begin)
        self._rvc.reset()

    def watch(self, new: Extremes) -> None:
        lowest, highest, spread = new
        if lowest == math.inf:
            return
        thresholds, context = self._context.thresholds, self._context
        position, self._seen_until = self._seen_until, math.nextafter(context.history.stop - 1, 0)
        if (
            not self._open
            and lowest >= thresholds.sag_pct / 100 * self._highest_reference
            and highest <= thresholds.swell_pct / 100 * self._lowest_reference
            and self._rvc.is_calm(spread)
        ):
            return
        latest, rows = context.cycles.since(position)
        limits = self._limits()
        for kind, excursion in self._open.items():
            excursion.limits = limits[kind]
        for channel, row in rows:
            before, latest[channel] = latest[channel], row
            levels = [100 * each[RMS] / self._nominal if each else 100.0 for each in latest]
            self._judge(row[END], levels, limits, from_the_start=before is None)
            self._rvc.judge(channel, latest, before, disturbed=bool(self._open))

    def process(self, block: Block) -> None:
        if self._open:
            self._review(block.stop)
        if self._context.thresholds.reference == "nominal":
            if not self._lowest_reference == self._highest_reference == self._nominal:
                self._refer_to([self._nominal] * len(self._phases))
        elif not self._open and not self._context.timeline.event.touch(*block):
            for channel, reference in enumerate(self._references):
                levels = self._context.cycles.between(channel, *block, END)[:, RMS]
                if len(levels):
                    level = math.sqrt(levels @ levels / len(levels))
                    self._references[channel] += _SLIDING_GAIN * (level - reference)
            self._refer_to(self._references)

    def flush(self) -> None:
        stop = self._context.history.stop
        while self._open:
            self._open.popitem()[1].end(stop, partial=True)
        self._context.timeline.event.close(stop)
        self._rvc.flush()

    def _refer_to(self, references: list[float]) -> None:
        self._references = references
        self._lowest_reference, self._highest_reference = min(references), max(self._nominal, *references)

    def _limits(self) -> dict[EventTopic, Limits]:
        settings = self._context.thresholds
        shares = [reference / self._nominal for reference in self._references]

        def scaled(pct: float, shares: list[float], *, together: bool = False) -> Limits:
            back = pct + settings.hysteresis_pct
            return Limits([pct * each for each in shares], [back * each for each in shares], together)

        return {
            "event.sag": scaled(settings.sag_pct, shares),
            "event.swell": scaled(-settings.swell_pct, shares),
            "event.interruption": scaled(settings.interruption_pct, [1.0] * len(shares), together=True),
        }

    def _judge(
        self, position: float, levels: list[float], limits: dict[EventTopic, Limits], *, from_the_start: bool
    ) -> None:
        beyond = False
        for kind, limit in limits.items():
            signed = _signed(kind, levels)
            crossed = limit.crossed(signed)
            beyond |= bool(crossed)
            if excursion := self._open.get(kind):
                if not excursion.follow(position, signed):
                    del self._open[kind]
            elif crossed:
                self._open[kind] = Excursion(
                    self._context, kind, position, signed, limit, partial=from_the_start
                )

        # Flag from the start of the first window beyond a threshold to the end of the last.
        period = self._context.cycles.nominal_period
        if beyond:
            self._context.timeline.event.add(position - period)
        else:
            self._context.timeline.event.close(position - period / 2)

    def _review(self, position: int) -> None:
        rows = [row for row in self._context.cycles.since(position)[0] if row]
        spread_pct = 100 * max(row[SPREAD] for row in rows) / self._nominal  # infinite until all have rows
        means = [100 * row[MEAN] / self._nominal for row in rows]
        for kind, excursion in self._open.items():
            excursion.review(position, _signed(kind, means), spread_pct)


def _signed(kind: EventTopic, levels: list[float]) -> list[float]:
    return [-level for level in levels] if kind == "event.swell" else levels
