"""The flickermeter's points: Tables 1, 2 and 5 of IEC 61000-4-15 edition 2, for both lamps.

`flicker_tables.csv` gives the change, in % from peak to peak, that must read 1. Its rate is the modulation's
frequency in Tables 1 (sine) and 2 (rectangle), and changes a minute in Table 5 (rectangle).
"""

import csv
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from importlib.resources import files
from typing import Literal

import numpy as np

from pqmon.records import Record
from pqmon.verify.point import Check, Mains, Point, aggregates, at_least, whole, windows, within
from pqmon.verify.signals import Steps, Tone, Wave, modulated

_LAMPS = (230, 120)
_PINST_SETTLING_S, _PINST_READING_S = 30, 4
_PST_SETTLING_S, _PST_S = 120, 600
_PLT_S = 7200
_RANGE_CHANGES = 110  # the row of Table 5 that is scaled to other severities
_FIRST_STEP_S = 3  # into the 10 minutes; the standard's test wants it within 5 s


def _table(number: int, supply: Mains) -> Iterator[tuple[Mains, float, float]]:
    """(The supply at each lamp's voltage, rate, change in %)."""
    for row in csv.DictReader((files(__package__) / "flicker_tables.csv").read_text("ascii").splitlines()):
        for lamp in _LAMPS:
            change = row[f"{lamp} V {supply.hz} Hz"]
            if int(row["table"]) == number and change:
                yield supply._replace(volts=lamp), float(Fraction(row["rate"])), float(change)


def _rectangular(supply: Mains, hz: float, change_pct: float, rising_s: float, duration_s: float) -> Wave:
    counts = np.arange(-int(2 * hz * rising_s), int(2 * hz * (duration_s - rising_s)) + 1)
    signs = 1 - 2 * (np.append(counts[0] - 1, counts) % 2)
    return Wave(
        [Tone(supply.hz, supply.volts)], Steps(rising_s + counts / (2 * hz), 1 + change_pct / 200 * signs)
    )


def _lamp(supply: Mains) -> dict[str, object]:
    return {"flicker": {"lamp": supply.volts}}


def _judge_pinst(records: list[Record]) -> Iterator[Check]:
    settled = [each for each in whole(windows(records)) if each["elapsed_s"] >= _PINST_SETTLING_S]
    values = [window["channels"]["U1"].get("pinst") for window in settled]
    yield at_least("windows", len(values), 5 * _PINST_READING_S - 2)
    yield Check(
        "highest Pinst", None if None in values else max(filter(None, values), default=None), 1, 0.08, 0.03
    )


def pinst(supply: Mains) -> Iterator[Point]:
    duration_s = _PINST_SETTLING_S + _PINST_READING_S
    for table, shape in ((1, "sine"), (2, "rectangle")):
        for lamp, hz, change_pct in _table(table, supply):
            if table == 1:
                wave = Wave(modulated(Tone(lamp.hz, lamp.volts), hz, change_pct))
            else:
                wave = _rectangular(lamp, hz, change_pct, 0, duration_s)
            quick = supply.is_quick() and lamp == supply and (table, hz) in ((1, 8.8), (2, 0.5), (2, 30.5))
            case = f"Table {table}, {change_pct} % {shape} at {hz:.3g} Hz"
            yield Point(
                "pinst", case, lamp, {"U1": wave}, duration_s, _judge_pinst, quick, settings=_lamp(lamp)
            )


def _judge_severity(
    topic: str, key: Literal["pst", "plt"], expected: float, records: list[Record]
) -> Iterator[Check]:
    intervals = whole(aggregates(records, topic))
    yield at_least(f"{topic} records", len(intervals), 1)
    for interval in intervals:
        measured = interval["channels"]["U1"].get(key)
        yield within(key.capitalize(), measured, expected, 0.05 * max(expected, 1), "")


def pst(supply: Mains) -> Iterator[Point]:
    """Every row of Table 5, and one of them at the ends of Class A's range."""
    duration_s = _PST_SETTLING_S + _PST_S + 1
    for lamp, changes, change_pct in _table(5, supply):
        for severity in (1, 0.2, 10) if changes == _RANGE_CHANGES else (1,):
            rising_s, depth_pct = _PST_SETTLING_S + _FIRST_STEP_S, severity * change_pct
            source = "Table 5" if severity == 1 else f"Pst {severity}"
            yield Point(
                "pst",
                f"{source}, {depth_pct:g} % {changes:g} times a minute",
                lamp,
                {"U1": _rectangular(lamp, changes / 120, depth_pct, rising_s, duration_s)},
                duration_s,
                partial(_judge_severity, "aggregate.10min", "pst", severity),
                quick=(*lamp, changes) in ((230, 50, 12_800, 39), (120, 60, 12_800, 1620)),
                start_time=_PST_S - _PST_SETTLING_S,
                settings=_lamp(lamp),
                topics="aggregate.10min",
            )


def plt(supply: Mains) -> Iterator[Point]:
    """Pst is 3 for the last half hour and 1 before, which tells a cubic mean from any other."""
    if not supply.is_cheapest:
        return
    change_pct = next(pct for *row, pct in _table(5, supply) if row == [supply, _RANGE_CHANGES])
    duration_s = _PST_SETTLING_S + _PLT_S + 1
    times_s = np.arange(0, duration_s, 60 / _RANGE_CHANGES)
    severities = np.where(times_s < _PST_SETTLING_S + 0.75 * _PLT_S, 1, 3)
    levels = 1 + change_pct / 200 * severities * (-1) ** np.arange(len(times_s))
    yield Point(
        "plt",
        "Pst 1 for 90 min, then 3",
        supply,
        {"U1": Wave([Tone(supply.hz, supply.volts)], Steps(times_s[1:], levels))},
        duration_s,
        partial(_judge_severity, "aggregate.2h", "plt", math.cbrt(0.75 + 0.25 * 3**3)),
        start_time=_PLT_S - _PST_SETTLING_S,
        topics="aggregate.2h",
    )
