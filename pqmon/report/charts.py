"""The report's charts."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np
from markupsafe import Markup

from pqmon import standards
from pqmon.report.facts import ClauseFacts, EventFacts
from pqmon.report.period import DAY_S, Span
from pqmon.report.plot import Plot, Ticks, round_ticks
from pqmon.report.series import Floats, Mask, Series
from pqmon.report.trends import Trend
from pqmon.wording import comes_twice

_MOST_TICKS = 8
_TICK_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 4 * 3600, 6 * 3600, 12 * 3600, DAY_S)
_ITIC_SECONDS = (0.003, 10_000.0)


def phase_style(channel: str | None) -> str:
    return f"phase{channel[-1]}" if channel else "system"


def trend_chart(trend: Trend, title: str, limit_lines: Sequence[tuple[float, str]], zone: tzinfo) -> Markup:
    """`limit_lines` are levels and their labels. Time without a valid value stays blank."""
    levels = np.concatenate([*trend.lowest.values(), *trend.highest.values(), [at for at, _ in limit_lines]])
    low, high = float(np.nanmin(levels)), float(np.nanmax(levels))
    margin = 0.08 * (high - low) or 0.01 * high
    from_zero = trend.quantity.unit not in ("V", "Hz")
    ticks = round_ticks(
        0 if from_zero else max(low - margin, 0), high + max(margin, 0.08 * high * from_zero), 6
    )
    plot = Plot(title, trend.period, (ticks[0][0], ticks[-1][0]), 190)
    edges = trend.origin + trend.slice_s * np.arange(len(trend.flagged) + 1)
    for first, stop in _runs(trend.flagged):
        plot.box((edges[first], edges[stop]), plot.y_range, "flagged")
    plot.axes(_time_ticks(trend.period, zone), ticks, trend.quantity.unit)
    for name, highest in trend.highest.items():
        lowest, pieces = trend.lowest[name], []
        for first, stop in _runs(~np.isnan(highest)):
            if np.array_equal(lowest[first:stop], highest[first:stop]) and len(highest) < 200:
                pieces.append([(edges[n + side], highest[n]) for n in range(first, stop) for side in (0, 1)])
            else:
                middles = edges[first:stop] + trend.slice_s / 2
                pieces.append(_strokes(middles, lowest[first:stop], highest[first:stop]))
        plot.line(pieces, f"trace {phase_style(name)}")
    for at, label in limit_lines:
        plot.line([[(trend.period.start, at), (trend.period.end, at)]], "limit")
        plot.text(trend.period.end, at, label, "end limit-label", right=-4, down=-3)
    return plot.svg()


def coverage_chart(timeline: Series, period: Span, zone: tzinfo) -> Markup:
    plot = Plot("When there were data", period, (0, 1), 58)
    plot.box(period, (0, 1), "missing")
    joined = np.abs(timeline.time[1:] - timeline.end[:-1]) < 1
    doubtful = ~timeline.whole | timeline.flagged("clipped")
    layers = (
        ("measured", np.ones_like(doubtful)),
        ("doubtful", doubtful),
        ("event", timeline.flagged("event")),
    )
    for style, mask in layers:
        continues = joined & mask[1:] & mask[:-1]
        starts = timeline.time[mask & ~np.append(False, continues)[: len(mask)]]
        ends = timeline.end[mask & ~np.append(continues, False)[: len(mask)]]
        for span in zip(starts, ends, strict=True):
            plot.box(span, (0, 1), style)
    plot.axes(_time_ticks(period, zone), [], x_grid=False)
    return plot.svg()


def spectrum_chart(clauses: list[ClauseFacts], title: str, unit: str) -> Markup:
    """A bar for each order and phase, of its worst window, under a mark at the order's limit."""
    levels = {clause["order"] or 0: by_channel(clause) for clause in clauses}
    highest = max(at or 0 for each in levels.values() for at in each.values())
    ticks = round_ticks(0, 1.05 * max(highest, *(clause["limit"] for clause in clauses)))
    plot = Plot(title, (min(levels) - 0.6, max(levels) + 0.6), (0, ticks[-1][0]), 190)
    labelled = [order for order in levels if len(levels) < 30 or order % 2]
    plot.axes([(order, str(order)) for order in labelled], ticks, unit, x_grid=False)
    for order, phases in levels.items():
        width = 0.8 / len(phases)
        for n, (name, at) in enumerate(phases.items()):
            left = order - 0.4 + n * width
            plot.box((left, left + width), (0, at or 0), f"bar {phase_style(name)}")
    plot.line(
        ([((c["order"] or 0) + side, c["limit"]) for side in (-0.46, 0.46)] for c in clauses), "limit solid"
    )
    return plot.svg()


def by_channel(clause: ClauseFacts) -> dict[str | None, float | None]:
    """Each channel's figure in its worst window."""
    worst = max if clause["bound"] == "upper" else min
    found: dict[str | None, list[float]] = {each["channel"]: [] for each in clause["assessments"]}
    for each in clause["assessments"]:
        if each["measured"] is not None:
            found[each["channel"]].append(each["measured"])
    return {name: worst(levels, default=None) for name, levels in found.items()}


def itic_chart(events: list[EventFacts]) -> Markup:
    shortest_s, longest_s = _ITIC_SECONDS
    top = max([160, *(20 * math.ceil(each["magnitude_pct"] / 20 + 0.2) for each in events)])
    left, right = math.log10(shortest_s), math.log10(longest_s)
    plot = Plot("Events on the ITIC curve", (left, right), (-4, top), 280)

    def corners(curve: standards.Steps) -> list[tuple[float, float]]:
        edges = [left, *(math.log10(min(until_s, longest_s)) for until_s, _ in curve)]
        return [(edge, at) for n, (_, at) in enumerate(curve) for edge in edges[n : n + 2]]

    upper, lower = corners(standards.ITIC_UPPER), corners(standards.ITIC_LOWER)
    plot.line([upper + lower[::-1]], "tolerated")
    names = ("10 ms", "100 ms", "1 s", "10 s", "100 s", "1000 s")
    y_ticks = [(at, str(at)) for at in range(0, top + 1, 20 if top <= 240 else 100)]
    plot.axes(list(zip(range(-2, 4), names, strict=True)), y_ticks, "% of nominal voltage, against duration")
    plot.line([upper, lower], "limit solid")
    for at, region in ((140, "prohibited"), (100, "no interruption"), (40, "no damage")):
        plot.text(right, at, region, "end region", right=-8, down=4)
    for style, inside in (("inside", True), ("outside", False)):
        chosen = (each for each in events if (each["itic"] == "no interruption") == inside)
        plot.dots(((math.log10(max(e["duration_s"], shortest_s)), e["magnitude_pct"]) for e in chosen), style)
    return plot.svg()


def _strokes(times: Floats, lowest: Floats, highest: Floats) -> list[tuple[float, float]]:
    """A line through both ends of each slice, the nearer first, so that a slope does not become a saw."""
    points: list[tuple[float, float]] = []
    for time, low, high in zip(times, lowest, highest, strict=True):
        falling = bool(points) and points[-1][1] > (low + high) / 2
        points += [(time, high), (time, low)] if falling else [(time, low), (time, high)]
    return points


def _runs(mask: Mask) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return zip(edges[::2], edges[1::2], strict=True)


def _time_ticks(period: Span, zone: tzinfo) -> Ticks:
    """At round times of the local clock."""
    rough_s = period.length_s / _MOST_TICKS
    step_s = next((each for each in _TICK_STEPS_S if each >= rough_s), DAY_S * math.ceil(rough_s / DAY_S))
    first = datetime.fromtimestamp(period.start, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    count = math.ceil((period.end - first.timestamp()) / step_s) + 1
    if step_s <= 3600:  # evenly, also through an hour that the clock skips or repeats
        times = first.timestamp() + step_s * np.arange(count)
    else:
        times = np.array([(first + timedelta(seconds=step_s * n)).timestamp() for n in range(count)])
    shown = times[(times >= period.start) & (times < period.end - period.length_s / 40)]
    ticks = ((time, datetime.fromtimestamp(time, zone)) for time in shown.tolist())
    return [(time, at.strftime(_time_format(at, step_s) + " %Z" * comes_twice(at))) for time, at in ticks]


def _time_format(tick: datetime, step_s: float) -> str:
    if step_s > 20 * DAY_S:
        return "%Y-%m-%d"
    if step_s >= 3600 and tick.hour == 0:
        return "%a %d %b"
    return "%H:%M" if step_s >= 60 else "%H:%M:%S"
