"""Points with voltage events, after IEC 61000-4-30 clauses 4.7, 5.4, 5.5 and 5.11.

They run with the default thresholds: 90, 110 and 10 % with 2 % of hysteresis, and 5 % for a rapid change.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from pqmon.records import Record
from pqmon.verify.point import PHASES, Check, Mains, Point, at_least, ended, windows, within
from pqmon.verify.signals import Steps, Tone, Wave

Levels = Sequence[tuple[float, float]]
"""(From this cycle of the channel, % of nominal)."""

_KINDS = ("sag", "swell", "interruption", "rvc")
_FLAGGED = ("measurement.window", "measurement.frequency", "aggregate.3s", "aggregate.10min")
_ONSET = 150  # cycles: a rapid change needs a steady second before it
_AFTER_S = 2.5
# An edge is stamped with the end of the first Urms(1/2) past the threshold: half a cycle or a whole one
# after a step at a zero crossing. That takes half of a duration's limit. Class A allows a start half a cycle.
_DELAY = 1


class _Expected(NamedTuple):
    kind: str
    magnitude_pct: float
    cycles: float
    """How long the voltage was changed."""
    steady_change_pct: float | None = None
    onset: float = 0.0
    """In cycles after _ONSET."""


def _rvc(supply: Mains, extreme_pct: float, cycles: float, final_pct: float) -> _Expected:
    """A change of under 10 %, which is counted from the last steady mean.

    That mean holds the one Urms(1/2) that straddles the step, as it is still within the threshold.
    """
    straddling_pct = math.hypot(100, extreme_pct) / math.sqrt(2)
    before_pct = 100 + (straddling_pct - 100) / (2 * supply.hz)
    return _Expected("rvc", abs(extreme_pct - before_pct), cycles, abs(final_pct - before_pct))


def _waves(supply: Mains, hz: float, changes: Mapping[str, Levels], onset: float = _ONSET) -> dict[str, Wave]:
    """Each channel steps at its own zero crossings."""
    waves = {}
    for name, levels in changes.items():
        times_s = [(onset + cycle + -PHASES[name] % 360 / 360) / hz for cycle, _ in levels]
        steps = Steps(times_s, [1, *(pct / 100 for _, pct in levels)])
        waves[name] = Wave([Tone(hz, supply.volts, PHASES[name])], steps)
    return waves


def _judge(hz: float, expected: Sequence[_Expected], records: list[Record]) -> Iterator[Check]:
    yield at_least("windows", len(windows(records)), 10)
    for kind in _KINDS:
        found = ended(records, f"event.{kind}")
        wanted = [each for each in expected if each.kind == kind]
        yield Check(f"number of {kind} events", len(found), len(wanted))
        for event, truth in zip(found, wanted, strict=False):
            yield within(f"{kind} magnitude", event["magnitude_pct"], truth.magnitude_pct, 0.2, "%")
            if truth.steady_change_pct is not None:
                yield within("ΔUss", event["steady_change_pct"], truth.steady_change_pct, 0.2, "%")
            yield Check(f"{kind} duration", event["duration_s"] * hz, truth.cycles, 1, 0.6, "cycles")
            late = event["elapsed_s"] * hz - _ONSET - truth.onset
            quantity = f"{kind} start (the method stamps it up to {_DELAY} cycle late)"
            yield Check(quantity, late, 0, _DELAY + 0.5, _DELAY + 0.1, "cycles")
            yield Check(f"cycles by which the {kind} starts before the wave changes", max(0, -late), 0)


def _point(
    group: str,
    case: str,
    supply: Mains,
    hz: float,
    changes: Mapping[str, Levels],
    expected: Sequence[_Expected],
    *,
    quick: bool,
) -> Point:
    duration_s = (_ONSET + max(cycle for levels in changes.values() for cycle, _ in levels)) / hz + _AFTER_S
    waves, judge = _waves(supply, hz, changes), partial(_judge, hz, expected)
    return Point(group, f"{case} at {hz} Hz", supply, waves, duration_s, judge, quick and supply.is_quick(hz))


def dips_and_swells(supply: Mains) -> Iterator[Point]:
    sizes: list[tuple[float, float]] = [
        *product((20, 200), (1, 1.5, 2.5, 10, 30, 150)),
        *product((60, 85, 89.7, 90.3, 109.7, 110.3, 120), (2.5,)),
    ]
    for hz in supply.frequencies:
        for pct, cycles in sizes:
            beyond = _Expected("sag" if pct < 100 else "swell", pct, cycles)
            expected = [_rvc(supply, pct, cycles, 100) if 90 < pct < 110 else beyond]
            group, case = "dips" if pct < 100 else "swells", f"{pct} % for {cycles} cycles"
            changes = {"U1": [(0, pct), (cycles, 100)]}
            quick = (pct, cycles) in ((20, 1), (90.3, 2.5), (200, 2.5))
            yield _point(group, case, supply, hz, changes, expected, quick=quick)

        moving: dict[str, Levels] = {"U1": [(0, 60), (10, 100)], "U2": [(5, 40), (20, 100)], "U3": []}
        expected = [_Expected("sag", 40, 20 + 1 / 3)]
        yield _point("dips", "from one phase to another", supply, hz, moving, expected, quick=True)

        # The interruption lasts from the last phase's fall to the first one's return.
        outage: dict[str, Levels] = {name: [(0, 0), (30, 100)] for name in PHASES}
        expected = [_Expected("sag", 0, 30 + 2 / 3), _Expected("interruption", 0, 30 - 2 / 3, onset=2 / 3)]
        yield _point("dips", "interruption of three phases", supply, hz, outage, expected, quick=False)


def sliding_reference(supply: Mains) -> Iterator[Point]:
    """87 % is a dip against nominal, but not against a reference that has slid to 95 %."""

    def judge(records: list[Record]) -> Iterator[Check]:
        sags = ended(records, "event.sag")
        yield Check("number of sag events", len(sags), 1)
        for sag in sags:
            yield within("sag magnitude", sag["magnitude_pct"], 50, 0.2, "%")
            yield Check("sag duration", sag["duration_s"] * supply.hz, 5, 1, 0.6, "cycles")

    if supply.is_cheapest:
        steps = Steps([10, 310, 610, 610 + 5 / supply.hz], [1, 0.95, 0.87, 0.5, 0.87])
        yield Point(
            "dips",
            "sliding reference, 95 and 87 % for 5 min each, then 50 %",
            supply,
            {"U1": Wave([Tone(supply.hz, supply.volts)], steps)},
            612,
            judge,
            settings={"events": {"reference": "sliding"}},
            topics="event.sag",
        )


def rapid_changes(supply: Mains) -> Iterator[Point]:
    cases: dict[str, tuple[Levels, list[_Expected]]] = {
        "lasting step to 93 %": ([(0, 93)], [_rvc(supply, 93, 0, 93)]),
        "lasting step to 107 %": ([(0, 107)], [_rvc(supply, 107, 0, 107)]),
        "92 % for 25 cycles, then 98 %": ([(0, 92), (25, 98)], [_rvc(supply, 92, 25, 98)]),
        "97 % for 25 cycles is none": ([(0, 97), (25, 100)], []),
        "93 % and then a dip is none": (
            [(0, 93), (10, 85), (20, 100)],
            [_Expected("sag", 85, 10, onset=10)],
        ),
    }
    for (case, (levels, expected)), hz in product(cases.items(), supply.frequencies):
        yield _point("rvc", case, supply, hz, {"U1": levels}, expected, quick="92" in case)


def _judge_flags(start_s: float, stop_s: float, cycle_s: float, records: list[Record]) -> Iterator[Check]:
    """What overlaps the event is flagged, and what is clear of it and of its last Urms(1/2) is not."""
    for topic in _FLAGGED:
        inside, outside = [], []
        for record in (each for each in records if each["topic"] == topic):
            overlap_s = min(stop_s, record["elapsed_s"] + record["duration_s"]) - max(
                start_s, record["elapsed_s"]
            )
            if overlap_s > cycle_s:
                inside.append("event" in record["flags"])
            elif overlap_s < -2 * cycle_s:
                outside.append("event" in record["flags"])
        yield at_least(f"{topic} records in the event", len(inside), 1)
        yield at_least(f"{topic} records clear of it", len(outside), 1)
        yield Check(f"{topic} records that lack the flag", inside.count(False), 0)
        yield Check(f"{topic} records wrongly flagged", outside.count(True), 0)


def flagging(supply: Mains) -> Iterator[Point]:
    cases = {"L2 to 70 %": (100, 70, 100), "L1 and L3 to 120 %": (120, 100, 120), "all to 0 %": (0, 0, 0)}
    for (case, levels), hz in product(cases.items(), supply.frequencies):
        onset, cycles = round(15.15 * hz), round(0.1 * hz)
        changes = {name: [(0.0, pct), (cycles, 100)] for name, pct in zip(PHASES, levels, strict=True)}
        yield Point(
            "flagging",
            f"{case} for 100 ms at {hz} Hz",
            supply,
            _waves(supply, hz, changes, onset),
            22,
            partial(_judge_flags, onset / hz, (onset + cycles + 2 / 3) / hz, 1 / hz),
            quick=supply.is_quick(hz) and case == "L2 to 70 %",
            start_time=589,  # the event falls into the second 10 min interval
        )
