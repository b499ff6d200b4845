"""Points with a steady signal. The limits are those of IEC 61000-4-30 Class A and IEC 61000-4-7 Class I."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product

from pqmon.records import Record, WindowRecord
from pqmon.verify.point import (
    PHASES,
    Check,
    Judge,
    Mains,
    Point,
    at_least,
    class_1,
    rms_check,
    whole,
    windows,
    within,
)
from pqmon.verify.signals import Orders, Tone, Wave, root_sum_square, with_orders

DURATION_S = 2.1
_WINDOWS = 8  # that fit into it at the lowest frequency
_HIGHEST_ORDER = 50
_THD_ORDER = 40

# IEC 62586-2's distorted supply.
DISTORTION: Orders = [(3, 10, 180), (7, 10, 180), (11, 10, 180), (15, 4, 180), (19, 5, 180), (23, 5, 180)]
_SHAPES: dict[str, Orders] = {"sine": [], "distorted": DISTORTION}


def each_window(checks: Callable[[WindowRecord], Iterable[Check]]) -> Judge:
    def judge(records: list[Record]) -> Iterator[Check]:
        found = whole(windows(records))
        yield at_least("windows", len(found), _WINDOWS)
        for window in found:
            yield from checks(window)

    return judge


def rms(supply: Mains) -> Iterator[Point]:
    def checks(expected: float, window: WindowRecord) -> Iterator[Check]:
        values, above_pct = window["channels"]["U1"], 100 * expected / supply.volts - 100
        yield rms_check("RMS", values["rms"], expected, supply)
        yield within("overdeviation", values["overdeviation_pct"], max(0, above_pct), 0.1, "%")
        yield within("underdeviation", values["underdeviation_pct"], max(0, -above_pct), 0.1, "%")

    for pct, shape, hz in product((10, 45, 80, 100, 115, 150), _SHAPES, supply.frequencies):
        tones = with_orders(Tone(hz, supply.volts * pct / 100, 17), _SHAPES[shape])
        judge = each_window(partial(checks, root_sum_square(tones)))
        quick = supply.is_quick(hz) and (pct, shape) in ((10, "sine"), (150, "distorted"))
        yield Point(
            "rms", f"{pct} % {shape} at {hz} Hz", supply, {"U1": Wave(tones)}, DURATION_S, judge, quick
        )


def frequency(supply: Mains) -> Iterator[Point]:
    def judge(hz: float, drift_hz_s: float, records: list[Record]) -> Iterator[Check]:
        values = whole([each for each in records if each["topic"] == "measurement.frequency"])
        yield at_least("10 s values", len(values), 2)
        for value, middle_s in zip(values, (6, 16), strict=False):
            yield Check("frequency", value["frequency_hz"], hz + drift_hz_s * middle_s, 0.01, 0.001, "Hz")

    cases: list[tuple[str, float, Orders, float]] = [
        ("sine", 100, [], 0),
        ("distorted", 100, DISTORTION, 0),
        ("10 % of nominal voltage", 10, [], 0),
        ("1 % interharmonics", 100, [(0.53, 1, 0), (3.47, 1, 0)], 0),
        ("drifting by 10 mHz/s", 100, [], 0.01),
    ]
    for (case, pct, orders, drift), hz in product(cases, supply.frequencies):
        inward = math.copysign(drift, supply.hz - hz)
        waves = {"U1": Wave(with_orders(Tone(hz, supply.volts * pct / 100, 17), orders), drift_hz_s=inward)}
        quick = supply.is_quick(hz) and case == "distorted"
        checks = partial(judge, hz, inward)
        yield Point("frequency", f"{case} at {hz} Hz", supply, waves, 22, checks, quick, start_time=9)


def _class_3_pct(order: int) -> float:
    """The compatibility levels for harmonics in IEC 61000-2-4's class 3."""
    listed = {2: 3, 3: 6, 4: 1.5, 5: 8, 7: 7, 9: 2.5, 11: 5, 13: 4.5, 15: 2, 21: 1.75}
    return listed.get(order, 1 if order % 2 == 0 or order % 3 == 0 else 4.5 * 17 / order - 0.5)


def _spectrum_checks(supply: Mains, tones: Sequence[Tone], window: WindowRecord) -> Iterator[Check]:
    """Every subgroup, the empty ones too. Each tone lies on a bin."""

    def in_bins(first: int, last: int) -> float:
        return math.hypot(*(bins.get(number, 0.0) for number in range(first, last + 1)))

    def group(centre: int) -> float:
        """The two bins halfway to the next orders count with half their power."""
        low, high = centre - cycles // 2, centre + cycles // 2
        return math.hypot(in_bins(low, high - 1), in_bins(low + 1, high)) / math.sqrt(2)

    cycles, values = supply.window_cycles, window["channels"]["U1"]
    bins = {round(cycles * tone.hz / tones[0].hz): tone.rms for tone in tones}
    groups = [group(order * cycles) for order in range(_THD_ORDER + 1)]
    subgroups = [in_bins(order * cycles - 1, order * cycles + 1) for order in range(_HIGHEST_ORDER + 1)]
    highest = supply.highest_order(tones[0].hz)
    for order in range(1, _HIGHEST_ORDER + 1):
        harmonic, below = values["harmonics_rms"][order], values["interharmonics_rms"][order - 1]
        centred = in_bins((order - 1) * cycles + 2, order * cycles - 2)
        if order <= highest or harmonic is not None:  # beyond the band, it may be nil but not wrong
            yield class_1(f"harmonic {order}", harmonic, subgroups[order], supply)
            yield class_1(f"interharmonic {order - 1}", below, centred, supply)
    totals = (("THDS", values["thd_pct"], subgroups), ("THDG", values["thdg_pct"], groups))
    for quantity, measured, levels in totals:
        thd_pct = 100 * math.hypot(*levels[2 : _THD_ORDER + 1]) / levels[1]
        yield within(quantity, measured, thd_pct, 0.05 * max(thd_pct, 1), "%")


def _spectra(
    group: str, supply: Mains, hz: float, cases: dict[str, Orders], quick: set[str]
) -> Iterator[Point]:
    for case, orders in cases.items():
        tones = with_orders(Tone(hz, supply.volts, 17), orders)
        judge = each_window(partial(_spectrum_checks, supply, tones))
        is_quick = supply.is_quick(hz) and case in quick
        yield Point(group, f"{case} at {hz} Hz", supply, {"U1": Wave(tones)}, DURATION_S, judge, is_quick)


def harmonics(supply: Mains) -> Iterator[Point]:
    def all_orders(share: float, highest: int) -> Orders:
        return [(order, share * _class_3_pct(order), 7 * order**2) for order in range(2, highest + 1)]

    beside = 1 / supply.window_cycles
    for hz in supply.frequencies:
        highest = supply.highest_order(hz)
        cases: dict[str, Orders] = {
            "5 % of order 2": [(2, 5, 0)],
            "10 % of order 3": [(3, 10, 0)],
            f"1 % of order {highest}": [(highest, 1, 0)],
            "all orders, low": all_orders(0.1, highest),
            "all orders, high": all_orders(2, highest),
            "tones beside order 5": [(5 - beside, 2, 0), (5, 3, 0), (5 + beside, 1, 0)],
        }
        quick = {f"1 % of order {highest}", "all orders, high", "tones beside order 5"}
        yield from _spectra("harmonics", supply, hz, cases, quick)


def interharmonics(supply: Mains) -> Iterator[Point]:
    edge = 2 / supply.window_cycles
    for hz in supply.frequencies:
        last = supply.highest_order(hz) - 0.5
        four = (2 + edge, 12 - edge, 25.5, min(40, math.floor(last)) + edge)
        cases: dict[str, Orders] = {
            "5 % of order 1.5": [(1.5, 5, 0)],
            "10 % of order 7.5": [(7.5, 10, 0)],
            f"1 % of order {last}": [(last, 1, 0)],
            "four orders, low": [(order, 0.1, 0) for order in four],
            "four orders, high": [(order, 4, 0) for order in four],
        }
        yield from _spectra("interharmonics", supply, hz, cases, {"5 % of order 1.5", "four orders, high"})


def unbalance(supply: Mains) -> Iterator[Point]:
    def checks(fundamentals: list[Tone], window: WindowRecord) -> Iterator[Check]:
        turn = cmath.rect(1, 2 * math.pi / 3)
        zero, positive, negative = (
            abs(sum(tone.phasor * turn ** (sequence * phase) for phase, tone in enumerate(fundamentals)))
            for sequence in range(3)
        )
        read = window["unbalance"] or {"negative_pct": None, "zero_pct": None}
        yield Check("negative sequence", read["negative_pct"], 100 * negative / positive, 0.15, 0.02, "%")
        yield Check("zero sequence", read["zero_pct"], 100 * zero / positive, 0.15, 0.02, "%")

    even = tuple(PHASES.values())
    cases: list[tuple[tuple[float, ...], tuple[float, ...]]] = [
        ((100, 100, 100), even),
        ((100, 101.5, 100), even),
        ((73, 80, 87), even),
        ((152, 140, 128), even),
        ((100, 90, 100), (0, -122, 118)),
    ]
    for (levels, angles), shape, hz in product(cases, _SHAPES, supply.frequencies):
        tones = [Tone(hz, supply.volts * pct / 100, angle) for pct, angle in zip(levels, angles, strict=True)]
        waves = {
            name: Wave(with_orders(tone, _SHAPES[shape])) for name, tone in zip(PHASES, tones, strict=True)
        }
        case = f"{'/'.join(map(str, levels))} % {shape} at {hz} Hz"
        quick = supply.is_quick(hz) and angles != even and shape == "distorted"
        yield Point("unbalance", case, supply, waves, DURATION_S, each_window(partial(checks, tones)), quick)


def signalling(supply: Mains) -> Iterator[Point]:
    def checks(carrier: Tone, window: WindowRecord) -> Iterator[Check]:
        limit = 0.05 * max(carrier.rms, 0.03 * supply.volts)
        yield within("signalling", window["channels"]["U1"].get("signalling_rms"), carrier.rms, limit, "V")

    for pct, hz in product((0, 1, 3, 9, 15), (316.67, 1060, 2975)):
        carrier = Tone(hz, supply.volts * pct / 100)
        if not supply.in_band([carrier]):
            continue
        yield Point(
            "signalling",
            f"{pct} % at {hz} Hz",
            supply,
            {"U1": Wave([Tone(supply.hz, supply.volts), carrier])},
            DURATION_S,
            each_window(partial(checks, carrier)),
            quick=supply.is_quick() and (pct, hz) == (9, 2975),
            settings={"window": {"signalling_hz": hz}},
        )
