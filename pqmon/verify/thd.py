"""Points for the five THD methods. No standard covers them, so they are held to Class I's 5 % of reading."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import TypeGuard

from pqmon.records import FourierRecord, NotchRecord, ObserverRecord, Record, SegmentRecord, TrackerRecord
from pqmon.verify.point import Check, Mains, Point, at_least, whole, within
from pqmon.verify.signals import Tone, Wave, with_orders

_METHODS = ("tracker", "segment", "observer", "fourier", "notch")
EVERYDAY = ((3, 1.5, 40), (5, 4, 170), (7, 2.5, 300), (11, 1, 90), (13, 0.5, 0))
_THD_PCT = math.hypot(*(pct for _, pct, _ in EVERYDAY))
_DURATION_S = 3.1
_SETTLED_BY_S = 1.0


MethodRecord = TrackerRecord | SegmentRecord | ObserverRecord | FourierRecord | NotchRecord


def _is_of(record: Record, method: str) -> TypeGuard[MethodRecord]:
    return record["topic"] == f"measurement.{method}"


def _judge(method: str, supply: Mains, records: list[Record]) -> Iterator[Check]:
    found = [each for each in records if _is_of(each, method)]
    settled = [each for each in whole(found) if "settling" not in each["flags"]]
    needed = 1 if method == "segment" else round(10 * (_DURATION_S - _SETTLED_BY_S))
    yield at_least("settled records", len(settled), needed)
    for record in settled:
        values = record["channels"]["U1"]
        yield within("THD", values["thd_pct"], _THD_PCT, 0.05 * _THD_PCT, "%")
        yield within("fundamental", values["fundamental_rms"], supply.volts, 0.001 * supply.volts, "V")


def methods(supply: Mains) -> Iterator[Point]:
    for method, hz in product(_METHODS, supply.frequencies):
        yield Point(
            "thd",
            f"{method}, {_THD_PCT:.2f} % at {hz} Hz",
            supply,
            {"U1": Wave(with_orders(Tone(hz, supply.volts, 17), EVERYDAY))},
            _DURATION_S,
            partial(_judge, method, supply),
            quick=supply.is_quick(hz),
            settings={method: {"enabled": True}},
        )
