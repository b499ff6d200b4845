"""Turns aggregates into lines to draw, broken wherever there was no data."""

import math
from array import array
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.config.grid import PHASE_VOLTAGES, ROLES
from pqmon.records import INTERVAL_S, AggregateRecord

MAX_POINTS = 5000
JOIN_S = 0.3
"""Neighbouring intervals overlap or miss each other by up to a window."""

_FLICKER_FIELDS: dict[str, Literal["pinst", "pst", "plt"]] = {
    "aggregate.3s": "pinst",
    "aggregate.10min": "pst",
    "aggregate.2h": "plt",
}
_CURRENTS = tuple(role for role in ROLES if role.startswith("I"))
# Each line, as (quantity, name), in the order of `point_of`.
_LINES = (
    *(("voltage", name) for name in PHASE_VOLTAGES),
    *(("thd", name) for name in PHASE_VOLTAGES),
    *(("flicker", name) for name in PHASE_VOLTAGES),
    *(("current", name) for name in _CURRENTS),
    *(("power", name) for name in ("Active", "Reactive")),
    ("envelope", "Lowest"),
    ("envelope", "Highest"),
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
    values: "array[float]"
    """One for each of `_LINES`; NaN where there is none."""

    @property
    def middle(self) -> float:
        return (self.time + self.end) / 2


def point_of(record: AggregateRecord) -> TrendPoint:
    channels, unbalance = record["channels"], record.get("unbalance")
    phases = [channels.get(name) for name in PHASE_VOLTAGES]
    measured = list(filter(None, phases))
    power = (record.get("power") or {}).get("total")
    values = (
        *[phase["rms"] if phase else None for phase in phases],
        *[phase.get("thd_pct") if phase else None for phase in phases],
        *[phase.get(_FLICKER_FIELDS[record["topic"]]) if phase else None for phase in phases],
        *[channels[name]["rms"] if name in channels else None for name in _CURRENTS],
        *((power["active_w"], power["reactive_var"]) if power else (None, None)),
        min([phase["rms_min"] for phase in measured if phase.get("rms_min") is not None], default=None),
        max([phase["rms_max"] for phase in measured if phase.get("rms_max") is not None], default=None),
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
        array("d", [math.nan if value is None else value for value in values]),
    )


def chart(points: Sequence[TrendPoint], since: float, until: float) -> dict[str, object]:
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
    return {
        "since": since,
        "until": until,
        "interval_s": INTERVAL_S[points[0].topic] if points else None,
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
