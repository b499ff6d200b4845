"""Turns aggregates into lines to draw, broken wherever there was no data."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon import wording
from pqmon.config.grid import PHASE_VOLTAGES, ROLES
from pqmon.records import INTERVAL_S, AggregateRecord
from pqmon.records.measurements import AggregateChannel
from pqmon.web.limits import Yardstick, over_time

MAX_POINTS = 5000
JOIN_S = 0.3
"""Neighbouring intervals overlap or miss each other by up to a window."""

Field = Literal[
    "rms", "rms_min", "rms_max", "cycle_min", "cycle_max", "thd_pct", "thd_max_pct", "tihd_pct",
    "tihd_max_pct", "pinst", "pst", "plt"
]  # fmt: skip

_FLICKER: dict[str, tuple[Field, str]] = {
    "aggregate.3s": ("pinst", "highest Pinst"),
    "aggregate.10min": ("pst", "Pst"),
    "aggregate.2h": ("plt", "Plt"),
}
_CURRENTS = tuple(role for role in ROLES if role.startswith("I"))
# Each line, as (quantity, name), in the order of `point_of`.
_LINES = (
    *((quantity, name) for quantity in ("voltage", "thd", "tihd", "flicker") for name in PHASE_VOLTAGES),
    *(("current", name) for name in _CURRENTS),
    *((quantity, "Highest") for quantity in ("thd", "tihd", "current", "envelope")),
    ("envelope", "Lowest"),
    *(("power", name) for name in ("Active", "Reactive", "Effective")),
    ("frequency", "Frequency"),
    ("unbalance", "Unbalance"),
)
_DIGITS = 6


class TrendPoint(NamedTuple):
    topic: str
    time: float
    end: float
    incomplete: bool
    has_event: bool
    by_cycle: bool
    """Whether its envelope is of single cycles. Older records have only that of the windows."""
    values: "array[float]"
    """One for each of `_LINES`; NaN where there is none."""

    @property
    def middle(self) -> float:
        return (self.time + self.end) / 2


def extreme(
    pick: Callable[[list[float]], float], channels: Iterable[AggregateChannel | None], field: Field
) -> float | None:
    values = [value for channel in channels if channel and (value := channel.get(field)) is not None]
    return pick(values) if values else None


def point_of(record: AggregateRecord) -> TrendPoint:
    unbalance, power = record.get("unbalance"), (record.get("power") or {}).get("total")
    phases = [record["channels"].get(name) for name in PHASE_VOLTAGES]
    currents = [record["channels"].get(name) for name in _CURRENTS]
    by_cycle = extreme(min, phases, "cycle_min") is not None
    fields: tuple[Field, ...] = ("rms", "thd_pct", "tihd_pct", _FLICKER[record["topic"]][0])
    values = (
        *[phase.get(field) if phase else None for field in fields for phase in phases],
        *[current["rms"] if current else None for current in currents],
        extreme(max, phases, "thd_max_pct"),
        extreme(max, phases, "tihd_max_pct"),
        extreme(max, currents, "cycle_max"),
        extreme(max, phases, "cycle_max" if by_cycle else "rms_max"),
        extreme(min, phases, "cycle_min" if by_cycle else "rms_min"),
        *((power["active_w"], power["reactive_var"], power.get("effective_va")) if power else (None,) * 3),
        record.get("frequency_hz"),
        unbalance["negative_pct"] if unbalance else None,
    )
    duration_s = record["duration_s"]
    return TrendPoint(
        record["topic"],
        record["time"],
        record["time"] + duration_s,
        duration_s - record["measured_s"] > max(JOIN_S, duration_s / 100),
        "event" in record["flags"],
        by_cycle,
        array("d", [math.nan if value is None else value for value in values]),
    )


def chart(
    points: Sequence[TrendPoint], yardsticks: Sequence[tuple[float, Yardstick]], since: float, until: float
) -> dict[str, object]:
    """Columns for the page. Each unbroken run reaches from its first interval's start to its last's end."""
    rows: list[int] = []
    times: list[float] = []
    gaps = []
    for row, point in enumerate(points):
        before = points[row - 1] if row else None
        if before and point.time - before.end > JOIN_S:
            gaps.append((before.end, point.time))
            rows += [row - 1, -1]
            times += [before.end, before.end]
        if not rows or rows[-1] == -1:
            rows.append(row)
            times.append(point.time)
        rows.append(row)
        times.append(point.middle)
    if points:
        rows.append(len(points) - 1)
        times.append(points[-1].end)
        if until - points[-1].end > 2 * INTERVAL_S[points[-1].topic] + JOIN_S:
            gaps.append((points[-1].end, until))
    topic, limits = points[0].topic if points else None, over_time(yardsticks, until)
    if topic == "aggregate.3s":
        del limits["flicker"]  # Pinst has none
    return {
        "since": since,
        "until": until,
        "interval_s": INTERVAL_S[topic] if topic else None,
        "interval": wording.duration(INTERVAL_S[topic]) if topic else None,
        "flicker": _FLICKER[topic][1] if topic else None,
        "band": " or ".join(sorted({"cycle" if point.by_cycle else "200 ms" for point in points})),
        "limits": limits,
        "times": [round(time, 2) for time in times],
        "lines": _lines(points, rows) if points else {},
        "gaps": gaps,
        "incomplete": [(point.time, point.end) for point in points if point.incomplete],
        "events": [point.middle for point in points if point.has_event],
    }


def _lines(points: Sequence[TrendPoint], rows: list[int]) -> dict[str, dict[str, list[float | None]]]:
    """Row -1 is a break."""
    table = np.array([*(point.values for point in points), [math.nan] * len(_LINES)])
    finer = [row for row, point in enumerate(points) if point.topic != points[0].topic]
    lines: dict[str, dict[str, list[float | None]]] = {}
    for (quantity, name), column in zip(_LINES, table.T, strict=True):
        if quantity == "flicker":
            column[finer] = math.nan  # Pinst, Pst and Plt cannot continue each other
        if not np.isnan(column).all():
            lines.setdefault(quantity, {})[name] = rounded(column[rows])
    return lines


def rounded(values: NDArray[np.float64]) -> list[float | None]:
    """Short numbers for JSON, with None for NaN."""
    peak = np.abs(values).max(where=np.isfinite(values), initial=0.0)
    decimals = _DIGITS - 1 - math.floor(math.log10(peak)) if peak > 1e-9 else 0
    return [value if math.isfinite(value) else None for value in np.round(values, decimals).tolist()]
