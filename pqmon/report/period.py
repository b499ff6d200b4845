"""The period of a report, and the weeks or days in which it is judged."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from pqmon.errors import InputError
from pqmon.store import StoreReader

DAY_S = 86_400
WEEK_S = 7 * DAY_S
YEAR_S = 365 * DAY_S
_LONGEST_S = 10 * 366 * DAY_S


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length_s(self) -> float:
        return self.end - self.start


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def choose_period(store: StoreReader, since: float | None, until: float | None) -> Span:
    """An open end is that of the stored data, and an open start lies at most a week before the end."""
    stored = store.span()
    if stored is None:
        raise InputError(
            f"the store in {store.directory} is empty; fill it with `pqmon run` or `pqmon analyze`"
        )
    first, last = math.floor(stored[0]), math.floor(stored[1]) + 1
    if until is None:
        until = last - last % 600 if last - (first if since is None else since) > WEEK_S else last
    if since is None:
        since = max(until - WEEK_S, first)
    held = f"the store holds {iso(first)} to {iso(last)}"
    if since >= last or until <= first:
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
