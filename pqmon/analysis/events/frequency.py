"""event.frequency: the frequency is away from nominal for a second, while there is voltage."""

from statistics import median

from pqmon.analysis.events.spell import Spell
from pqmon.analysis.stage import BLOCK_S, Block, Context, Stage
from pqmon.dsp.cycles import CENTRE, FUNDAMENTAL, PHASE

_LEAST_S = 1.0
_SPAN_S, _ROCOF_S = 0.2, 0.5
_WORTH_A_LOOK, _RELEASE = 0.7, 0.95  # of the limit
# Of nominal. Motors that run down in an outage keep up a voltage, but it falls.
_HEALTHY, _LOW, _STEADY = 0.8, 0.3, 0.02


class FrequencyEvents(Stage):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._phases = context.phases
        grid = context.config.grid
        self._nominal_hz, self._nominal_v = grid.nominal_frequency, grid.nominal_voltage
        self._spell = Spell(
            context,
            "event.frequency",
            "power frequency variation",
            least_s=_LEAST_S - BLOCK_S / 2,
            pause_s=1.0,
        )

    def reset(self) -> None:
        """`flush` has left nothing open."""

    def process(self, block: Block) -> None:
        context, spell = self._context, self._spell
        limit_pct, usual = context.thresholds.frequency_pct, context.timeline.rate / self._nominal_hz
        periods, room = context.cycles.periods.tolist(), _WORTH_A_LOOK * limit_pct / 100
        if not spell.event and usual / min(periods) - 1 < room > 1 - usual / max(periods):
            return
        # A reading stands for a block's length around the middle of its span.
        lag = (_SPAN_S - BLOCK_S) / 2 * context.sample_rate + context.cycles.nominal_period / 2
        start, stop = block.start - lag, block.stop - lag
        hz, phases = self._read(block.stop)
        off_pct = 100 * abs(hz / self._nominal_hz - 1)
        if phases and off_pct > limit_pct * (_RELEASE if spell.counts else 1):
            from_the_start = start < context.history.begin + _SPAN_S / 2 * context.sample_rate
            event = spell.beyond(
                context.history.begin if from_the_start else start, stop, phases, off_pct, extreme_hz=hz
            )
            if from_the_start:
                event.flags.add("partial")
            earlier_hz, known = self._read(block.stop - _ROCOF_S * context.timeline.rate)
            steepest, rocof = event.progress.setdefault("rocof_hz_per_s", None), (hz - earlier_hz) / _ROCOF_S
            if known and abs(rocof) >= abs(steepest or 0.0):
                event.progress["rocof_hz_per_s"] = rocof
        spell.settle(stop)

    def flush(self) -> None:
        self._spell.flush()

    def _read(self, stop: float) -> tuple[float, set[str]]:
        """The median frequency of the cycles before `stop`, which a phase jump does not move, and the phases
        that have voltage. It means nothing if there are none.
        """
        context, phases, found = self._context, set[str](), []
        for channel, name in enumerate(self._phases):
            rows = context.cycles.between(channel, stop - _SPAN_S * context.sample_rate, stop)
            levels = (rows[:, FUNDAMENTAL] / self._nominal_v).tolist()
            if len(levels) > 6 and min(levels) > (_LOW if max(levels) - min(levels) < _STEADY else _HEALTHY):
                phases.add(name)
                turned, centres = rows[:, PHASE], rows[:, CENTRE]
                found += ((turned[2:] - turned[:-2]) / (centres[2:] - centres[:-2])).tolist()
        return median(found or [0.0]) * context.timeline.rate, phases
