"""The period of a report, and the weeks or days in which it is judged."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqmon.errors import InputError
from pqmon.store import History
from pqmon.store.extents import Span as Span

DAY_S = 86_400
WEEK_S = 7 * DAY_S
YEAR_S = 365 * DAY_S
_LONGEST_S = 10 * 366 * DAY_S


class SpanSet:
    """Spans of time, which may overlap."""

    def __init__(self, spans: Iterable[tuple[float, float]]) -> None:
        self._starts, self._ends = np.array(sorted(spans), dtype=float).reshape(-1, 2).T
        self._reach = np.concatenate([[-np.inf], np.maximum.accumulate(self._ends)])

    def touch(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.bool_]:
        return self._reach[np.searchsorted(self._starts, ends)] > np.asarray(starts)

    def overlap_s(self, span: Span) -> float:
        return float(np.sum(np.clip(self._ends, *span) - np.clip(self._starts, *span)))


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def choose_period(history: History, since: float | None, until: float | None) -> Span:
    """An open end is that of the stored data, and an open start lies at most a week before the end."""
    stored = history.period()
    if stored is None:
        raise InputError(
            f"the store in {history.directory} is empty; fill it with `pqmon run` or `pqmon analyze`"
        )
    first, last = math.floor(stored[0]), math.floor(stored[1]) + 1
    held = f"the store holds {iso(first)} to {iso(last)}"
    if since is not None and since >= last and (later := history.period(since)):  # dated in the future
        last = math.floor(later.end) + 1
    if since is None:  # data from long before, as of a run in 1970, do not make a short period a week
        recent = history.period((last if until is None else until) - 2 * WEEK_S)
        first = math.floor(recent.start) if recent and (until is None or recent.start < until) else first
    if until is None:
        tick = last - last % 600  # a week that ends there cuts no 10 min value
        until = tick if tick - (first if since is None else since) >= WEEK_S else last
    if since is None:
        since = max(until - WEEK_S, first)
    if until <= first or since >= last:
        raise InputError(f"nothing is stored in that period; {held}, so choose --since and --until there")
    if since >= until:
        raise InputError(f"--since is not before --until; {held}")
    if until - since > _LONGEST_S:
        raise InputError(f"the period is longer than ten years; {held}")
    return Span(since, until)


def windows(period: Span, length_s: float) -> list[Span]:
    """Back to back from the start. The last is moved back to end with the period, so that all is judged.

    A period that is too short gets one window, which reaches past its end.
    """
    if period.length_s <= length_s:
        return [Span(period.start, period.start + length_s)]
    count = math.ceil((period.length_s - 1) / length_s)  # `--since 7d --until now` is a little over a week
    starts = (min(period.start + n * length_s, period.end - length_s) for n in range(count))
    return [Span(start, start + length_s) for start in starts]
