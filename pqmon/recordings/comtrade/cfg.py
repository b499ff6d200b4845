"""Parses the configuration part of a COMTRADE recording.

The comtrade package stops at much that recorders really write (blank lines, empty limits, a comma in the
station's name, a date in the other order) and drops the time zone, so it serves only as the tests' reference.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, takewhile

from pqmon.errors import InputError
from pqmon.recordings.base import Label, check_inputs
from pqmon.recordings.cells import parse_number
from pqmon.recordings.dates import parse_clock, zone_offset_s
from pqmon.recordings.units import Unit, parse_unit, quantity_of
from pqmon.stream import Input

DATA_TYPES = {"ASCII": None, "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


@dataclass(frozen=True)
class Analog:
    input: Input
    label: Label
    gain: float
    offset: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class Cfg:
    station: str
    device: str
    revision: int
    analogs: tuple[Analog, ...]
    digital_count: int
    rates: tuple[tuple[float, int], ...]
    """For each section: samples a second (0 where the time stamps rule), and its number; see `sections`."""
    start_time: float | None
    data_type: str
    stamp_s: float
    """The time that one count of a time stamp stands for."""


class _Lines:
    def __init__(self, name: str, lines: list[str]) -> None:
        self._name = name
        self._rest = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()][::-1]
        self._current = (0, "")

    def take(self, what: str | None = None) -> list[str]:
        """The next line's fields. The line may be absent if `what` is not given."""
        if not self._rest:
            if what:
                raise InputError(f"{self._name} ends before {what}; it is cut short, or is not COMTRADE")
            return [""]
        self._current = self._rest.pop()
        return [field.strip() for field in self._current[1].split(",")]

    def fields_ahead(self, lines: int) -> int:
        return self._rest[-lines][1].rstrip(", ").count(",") + 1 if lines <= len(self._rest) else 0

    def number(self, text: str, what: str) -> float:
        value = parse_number(text)
        if not math.isfinite(value):
            raise self.fault(f"{what} is {text[:40]!r}; COMTRADE has a number there")
        return value

    def fault(self, text: str) -> InputError:
        return InputError(f"{self._name}, line {self._current[0]}: {text}")


def parse_cfg(name: str, text_lines: list[str]) -> Cfg:
    lines = _Lines(name, text_lines)
    names = lines.take("the station's name")
    revision = int(names.pop()) if len(names) > 2 and len(names[-1]) == 4 and names[-1].isdecimal() else 1991
    while len(names) > 2 and not names[-1]:
        names.pop()
    device = names.pop() if len(names) > 1 else ""

    counts = {field[-1:].upper(): field[:-1] for field in lines.take("the channel counts")[1:]}
    analog_count = int(lines.number(counts.get("A", ""), "the count of analog channels (as in 8,6A,2D)"))
    digital_count = int(lines.number(counts.get("D", "0"), "the count of digital channels"))
    check_inputs(name, analog_count)
    described = sum(1 for _ in takewhile(lambda ahead: lines.fields_ahead(ahead) >= 10, count(1)))
    if described > analog_count + digital_count or (
        described < analog_count and lines.fields_ahead(described + 1) < 6
    ):
        raise lines.fault(
            f"it counts {analog_count} analog channels, but {described} follow; correct the count"
        )
    analogs = tuple(_analog(lines) for _ in range(analog_count))
    for _ in range(digital_count):
        lines.take("the last digital channel")
    if lines.fields_ahead(2) == 1:
        lines.take()  # the line frequency, which may be blank; it is measured instead

    rates = []
    for _ in range(max(1, int(lines.number(lines.take("the sample rates")[0], "the number of rates")))):
        rate, last, *_ = [*lines.take("the sample rates"), ""]
        rates.append(
            (lines.number(rate or "0", "the sample rate"), int(lines.number(last, "the last sample")))
        )
    start = re.sub(r"\s*([:/])\s*", r"\1", " ".join(lines.take("the start time")[:2]))
    lines.take("the trigger time")
    data_type = lines.take("the data file's type")[0].upper()
    if data_type not in DATA_TYPES:
        raise lines.fault(f"the data file's type is {data_type[:40]!r}; it must be {', '.join(DATA_TYPES)}")
    multiplier = parse_number(lines.take()[0])
    zone_s = zone_offset_s(lines.take()[0]) if revision >= 2013 else 0

    clock = parse_clock(start, month_first=revision == 1991)
    in_nanoseconds = revision >= 2013 and len(start.rpartition(".")[2]) > 6
    return Cfg(
        station=", ".join(names),
        device=device,
        revision=revision,
        analogs=analogs,
        digital_count=max(0, digital_count),
        rates=tuple(rates),
        start_time=clock.day.start + clock.seconds - zone_s if clock and clock.day else None,
        data_type=data_type,
        stamp_s=(multiplier if 0 < multiplier < math.inf else 1) * (1e-9 if in_nanoseconds else 1e-6),
    )


def _analog(lines: _Lines) -> Analog:
    fields = lines.take("the last analog channel")
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):
        fields[1:-11] = [", ".join(fields[1:-11])]  # a comma in the name
    _, name, phase, circuit, unit_text, gain, offset, skew, *rest = fields + [""] * 13
    lowest, highest, primary, secondary = map(parse_number, rest[:4])
    unit, rating_factor = _units(unit_text, rest[4].upper() != "P")
    quantity = quantity_of(name, unit) or ("other" if unit_text else None)
    is_secondary = rest[4].upper() == "S" and primary > 0 and secondary > 0
    skew_s = parse_number(skew) * 1e-6
    factor = unit.factor if unit else 1.0
    return Analog(
        Input(name, unit.base if unit else None),
        Label(
            quantity,
            phase,
            circuit,
            rating_factor * primary / secondary if is_secondary else None,
            skew_s if abs(skew_s) <= 1e-3 else 0,
        ),
        gain=factor * lines.number(gain, f"the multiplier of channel {name!r}"),
        offset=factor * lines.number(offset or "0", f"the offset of channel {name!r}"),
        lowest=lowest,
        highest=highest,
    )


def sections(rates: Sequence[tuple[float, int]], count_rows: Callable[[], int]) -> list[tuple[float, int]]:
    """Each section that has samples, as its rate and its last sample's number.

    Some recorders give each section's length there. Where the numbers could be either, the data decides.
    """
    rates = [each for each in rates if each[1] > 0] or rates[:1]
    ends = [last for _, last in rates]
    if len(ends) > 1 and (ends != sorted(ends) or abs(count_rows() - sum(ends)) <= 2):
        ends = list(accumulate(ends))
    return [
        (rate, end)
        for at, ((rate, _), end) in enumerate(zip(rates, ends, strict=True))
        if end not in ends[:at]
    ]


def _units(text: str, is_secondary: bool) -> tuple[Unit | None, float]:
    """The values' unit, and the primary rating's unit over the secondary's: "V/kV" gives each its own."""
    units = [unit for part in text.split("/") if (unit := parse_unit(part)) and unit.base in ("V", "A")]
    if len(units) != text.count("/") + 1 or len({unit.base for unit in units}) != 1:
        return None, 1.0
    small, large = min(units), max(units)
    return small if is_secondary else large, large.factor / small.factor
