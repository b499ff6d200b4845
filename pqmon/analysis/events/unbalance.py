"""event.unbalance: the negative sequence of a 3 s value is above `unbalance_pct`, outside sags and swells."""

from pqmon.analysis.events.spell import Spell
from pqmon.analysis.stage import Context, Listener
from pqmon.records import INTERVAL_S, Record, is_aggregate

_RELEASE = 0.9  # of the limit
_MISWIRED_PCT = 40.0  # an inverted sensor gives 50 %, and no supply comes near that without a sag


class Unbalances(Listener):
    def __init__(self, context: Context) -> None:
        self._context = context
        # A brief sag spoils at most two values, and does not end it.
        self._spell = Spell(
            context, "event.unbalance", "voltage imbalance", pause_s=2.5 * INTERVAL_S["aggregate.3s"]
        )
        context.timeline.listeners["aggregate.3s"].append(self._judge)

    def reset(self) -> None:
        """`flush` has left nothing open."""

    def flush(self) -> None:
        self._spell.flush()

    def _judge(self, record: Record) -> None:
        if not is_aggregate(record) or not record["unbalance"] or "partial" in record["flags"]:
            return
        context, spell, negative_pct = self._context, self._spell, record["unbalance"]["negative_pct"]
        start = context.timeline.position_of_elapsed(record["elapsed_s"])
        stop = start + record["duration_s"] * context.timeline.rate
        if negative_pct is not None and "event" not in record["flags"]:
            if (
                context.thresholds.unbalance_pct * (_RELEASE if spell.counts else 1)
                < negative_pct
                < _MISWIRED_PCT
            ):
                spell.beyond(start, stop, set(context.phases), negative_pct)
            else:
                spell.end()
        spell.settle(stop)
