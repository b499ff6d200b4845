"""Points for current, power and energy, on each wiring."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product

from pqmon.records import Record, WindowRecord
from pqmon.records.measurements import Power
from pqmon.verify.point import PHASES, Check, Mains, Point, at_least, rms_check, windows
from pqmon.verify.signals import Orders, Steps, Tone, Wave, difference, root_sum_square, with_orders
from pqmon.verify.steady import DISTORTION, DURATION_S, each_window

Phases = Sequence[Sequence[Tone]]

_AMPERES = 10.0
_RECTIFIER: Orders = [(3, 60, 150), (5, 35, 40), (7, 20, 200), (11, 8, 90), (49, 2, 0)]
# How far the current lags in degrees, and the harmonics of voltage and current.
_LOADS: dict[str, tuple[float, Orders, Orders]] = {
    "in phase": (0, [], []),
    "60° lagging": (60, [], []),
    "37° leading": (-37, [], []),
    "exporting": (160, [], []),
    "distorted": (25, DISTORTION, _RECTIFIER),
}
_ENERGY_S, _TICK_S = 6.0, 3.1


def _flow(voltage: Sequence[Tone], current: Sequence[Tone]) -> tuple[float, float, float]:
    """Active, fundamental reactive and apparent power."""
    flows = [u.phasor * i.phasor.conjugate() for u, i in product(voltage, current) if u.hz == i.hz]
    return sum(flows).real, flows[0].imag, root_sum_square(voltage) * root_sum_square(current)


def _flow_checks(name: str, power: Power | None, expected: Sequence[float]) -> Iterator[Check]:
    active, _, apparent = expected
    measured = (power["active_w"], power["reactive_var"], power["apparent_va"]) if power else (None,) * 3
    for quantity, unit, read, value in zip("PQS", ("W", "var", "VA"), measured, expected, strict=True):
        reading = max(abs(value), 0.1 * apparent)  # an error cannot be a share of nothing
        yield Check(f"{name} {quantity}", read, value, 0.01 * reading, 0.0005 * reading, unit)
    yield Check(f"{name} power factor", power["factor"] if power else None, active / apparent, 0.01, 0.001)


def _checks(
    supply: Mains,
    channels: Mapping[str, Sequence[Tone]],
    voltages: Phases,
    currents: Phases,
    window: WindowRecord,
) -> Iterator[Check]:
    """`voltages` are to the neutral, real or artificial, whatever the channels measure."""
    for name, tones in channels.items():
        measured = window["channels"][name]["rms"] if name in window["channels"] else None
        rms = root_sum_square(tones)
        if name.startswith("U"):
            yield rms_check(f"{name} RMS", measured, rms, supply)
        else:
            yield Check(f"{name} RMS", measured, rms, 0.01 * rms, 0.0005 * rms, "A")
    flows, powers = list(map(_flow, voltages, currents)), window["power"] or {}
    for number, flow in enumerate(flows, 1):
        yield from _flow_checks(f"L{number}", powers.get(f"L{number}"), flow)
    yield from _flow_checks("total", powers.get("total"), [sum(each) for each in zip(*flows, strict=True)])


def _named(letter: str, phases: Phases) -> dict[str, Sequence[Tone]]:
    return {f"{letter}{number}": tones for number, tones in enumerate(phases, 1)}


def _phases(
    supply: Mains, hz: float, sizes: Sequence[float], angles: Sequence[float], orders: Orders
) -> Phases:
    pairs = zip(sizes, angles, strict=True)
    return [supply.in_band(with_orders(Tone(hz, size, angle), orders)) for size, angle in pairs]


def _star(group: str, wiring: str, angles: Sequence[float], supply: Mains) -> Iterator[Point]:
    amperes = [share * _AMPERES for share in (1, 0.5, 0.1)][: len(angles)]
    for (case, (lag, voltage, current)), hz in product(_LOADS.items(), supply.frequencies):
        voltages = _phases(supply, hz, [supply.volts] * len(angles), angles, voltage)
        currents = _phases(supply, hz, amperes, [angle - lag for angle in angles], current)
        channels = _named("U", voltages) | _named("I", currents)
        yield Point(
            group,
            f"{case} at {hz} Hz",
            supply,
            {name: Wave(tones) for name, tones in channels.items()},
            DURATION_S,
            each_window(partial(_checks, supply, channels, voltages, currents)),
            supply.is_quick(hz) and case == "distorted",
            wiring=wiring,
        )


def wye(supply: Mains) -> Iterator[Point]:
    return _star("power", "wye", list(PHASES.values()), supply)


def split_phase(supply: Mains) -> Iterator[Point]:
    return _star("split-phase", "split-phase", (0, 180), supply)


def delta(supply: Mains) -> Iterator[Point]:
    """Three unequal loads between the lines. Of two voltages or currents, the third follows."""
    angles = list(PHASES.values())
    for (case, (lag, voltage, current)), hz, count in product(_LOADS.items(), supply.frequencies, (3, 2)):
        # Three wires carry no zero sequence, so multiples of the third order are left out of the voltage.
        orders = [each for each in voltage if each[0] % 3]
        voltages = _phases(supply, hz, [supply.volts / math.sqrt(3)] * 3, angles, orders)
        amperes = [share * _AMPERES for share in (1, 0.5, 0.1)]
        loads = _phases(supply, hz, amperes, [angle + 30 - lag for angle in angles], current)
        lines = [difference(voltages[n], voltages[(n + 1) % 3]) for n in range(3)]
        currents = [difference(loads[n], loads[n - 1]) for n in range(3)]
        measured = _named("U", lines[:count]) | _named("I", currents[:count])
        yield Point(
            "delta",
            f"{case}, {count} voltages and currents, at {hz} Hz",
            supply,
            {name: Wave(tones) for name, tones in measured.items()},
            DURATION_S,
            each_window(partial(_checks, supply, measured | _named("U", lines), voltages, currents)),
            supply.is_quick(hz) and (case, count) == ("distorted", 2),
            wiring="delta",
        )


def _judge_energy(watts: float, steps: Steps, records: list[Record]) -> Iterator[Check]:
    """From the first window's end to the last one's. The limit is that of a class 0.2 meter."""
    found = windows(records)
    yield at_least("windows", len(found), 20)
    if len(found) < 20:
        return
    first, last = found[0], found[-1]
    ends_s = [each["elapsed_s"] + each["duration_s"] for each in (first, last)]
    wh = watts * steps.integral(*ends_s) / 3600
    before, after = first["energy"], last["energy"]
    imported = after["imported_wh"] - before["imported_wh"] if before and after else None
    exported = after["exported_wh"] - before["exported_wh"] if before and after else None
    yield Check("imported energy", imported, max(wh, 0), 0.002 * abs(wh), 0.0004 * abs(wh), "Wh")
    yield Check("exported energy", exported, max(-wh, 0), 0.002 * abs(wh), 0.0004 * abs(wh), "Wh")


def energy(supply: Mains) -> Iterator[Point]:
    """Across a 10 min tick, where two windows overlap. A balanced load's power has no ripple."""
    cases = {
        "drawn": (30, Steps([], [1])),
        "fed in": (160, Steps([], [1])),
        "drawn by a load that steps": (30, Steps([1.234, 4.321], [1, 3, 0.2])),
    }
    for (case, (lag, steps)), hz in product(cases.items(), supply.frequencies):
        waves = {name: Wave([Tone(hz, supply.volts, angle)]) for name, angle in PHASES.items()}
        waves |= {
            f"I{name[1]}": Wave([Tone(hz, _AMPERES, angle - lag)], steps) for name, angle in PHASES.items()
        }
        watts = 3 * supply.volts * _AMPERES * math.cos(math.radians(lag))
        judge, quick = partial(_judge_energy, watts, steps), supply.is_quick(hz) and "steps" in case
        yield Point("energy", f"{case} at {hz} Hz", supply, waves, _ENERGY_S, judge, quick, 600 - _TICK_S)
