"""Dates and times of day, as recorders, loggers and spreadsheets write them."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY_S = 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?", re.ASCII)
_CLOCK = re.compile(
    r"(?:(.{6,20}?)[T ,_]+)?(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:[.,:](\d{1,12}))?"
    r" ?([AP]M)? ?(?:Z|UTC|GMT)?([-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


class Day(NamedTuple):
    start: int
    """Unix time of its midnight in UTC."""
    ambiguous: bool
    """True if day and month could be the other way round."""


class TimeOfDay(NamedTuple):
    day: Day | None
    seconds: float
    """From the day's midnight in UTC. A time without a zone is taken as UTC."""


@lru_cache(maxsize=64)
def parse_day(text: str, month_first: bool = False) -> Day | None:
    """A date in any usual order. `month_first` decides only where both orders give a date."""
    found = _DATE.fullmatch(re.sub(r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text.strip().lower()))
    if not found:
        return None
    first, second, third = found.groups()
    if first.isdigit() and len(first) == 4:
        orders = [(first, second, third)]
    else:
        orders = [(third, second, first), (third, first, second)][:: -1 if month_first else 1]
    days = [day for order in orders if (day := _calendar_day(*order))]
    if not days:
        return None
    # Nobody writes the month first with dots.
    return Day((days[0] - _EPOCH).days * DAY_S, len(set(days)) > 1 and "." not in text)


def _calendar_day(year: str, month: str, day: str) -> date | None:
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        return date(
            century + int(year), int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day)
        )
    except ValueError:
        return None


def parse_clock(text: str, month_first: bool = False) -> TimeOfDay | None:
    """A time of day, with or without a date before it."""
    found = _CLOCK.fullmatch(text.strip().removeprefix("0 days "))  # as pandas writes a time span
    if not found:
        return None
    day_text, hour, minute, second, fraction, half, zone = found.groups()
    day = parse_day(day_text, month_first or bool(half)) if day_text else None
    if day_text and not day:
        return None
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    seconds = hours * 3600 + int(minute) * 60 + float(f"{second}.{fraction or 0}")
    return TimeOfDay(day, seconds - zone_offset_s(zone) if zone else seconds)


def zone_offset_s(text: str) -> int:
    """How far ahead of UTC a zone such as +02:00, -0530 or COMTRADE's -5h30 is; 0 if it is none of these."""
    found = re.fullmatch(r"([-+]?)(\d{1,2})(?:[h:]?(\d\d))?t?", text.strip(), re.ASCII | re.IGNORECASE)
    if not found:
        return 0
    return (-1 if found[1] == "-" else 1) * (int(found[2]) * 3600 + int(found[3] or 0) * 60)
