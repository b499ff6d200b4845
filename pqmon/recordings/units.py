"""What a unit or a column's name says about its values."""

import re
from typing import NamedTuple

_PREFIXES = {
    "": 1.0, "k": 1e3, "K": 1e3, "к": 1e3, "К": 1e3, "kilo": 1e3, "M": 1e6, "G": 1e9,
    "m": 1e-3, "м": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6,
    "n": 1e-9, "nano": 1e-9,
}  # fmt: skip
_BASES = {
    "V": "v|volts?|vac|в",
    "A": "a|amps?|amp[eè]res?|aac|а",
    "s": "s|secs?|seconds?|с",
    "Hz": "hz|s/s|sa/s|sps|samples/s",
}
_UNIT = re.compile(f"({'|'.join(_PREFIXES)})(?i:{'|'.join(f'(?P<{k}>{v})' for k, v in _BASES.items())})")

_PHASE = r"(?:_?l?(?:[1-4abcrstynuvw]|[123abcrsty]n|abc|ab|bc|ca|rs|st|tr|1l?2|2l?3|3l?1)\d?)?"
_NAMES = {
    "time": r"t|times?|timestamps?|tiempo|tempo|temps|zeit|tijd|время|时间|millis|micros|elapsed|epoch",
    "voltage": rf"[uv]{_PHASE}|v(ac|in|grid|mains|line)|volts?|voltages?\d?|spannung|tensi[oó]ne?|tens[aã]o"
    "|напряжение|电压",
    "current": rf"i{_PHASE}|i(ac|in|grid|load|line)|amps?|currents?\d?|strom|courant|corri?ente|ток|电流",
}

_READING = re.compile(rf"([uvi]{_PHASE})?(rms|mag(nitude)?|angle|thd[uvi]?)\d?|freq(uen\w+)?")


class Unit(NamedTuple):
    base: str
    """V, A, s or Hz."""
    factor: float

    @property
    def quantity(self) -> str:
        return {"V": "voltage", "A": "current", "s": "time"}.get(self.base, "other")


def parse_unit(text: str) -> Unit | None:
    found = _UNIT.fullmatch(text.strip(" ()[]"))
    return Unit(found.lastgroup or "", _PREFIXES[found[1]]) if found else None


def _words(name: str) -> list[str]:
    return re.split(r"[\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def quantity_in_name(name: str) -> str | None:
    """Time, voltage or current, if a word of the name says so."""
    for word in _words(name):
        for quantity, pattern in _NAMES.items():
            if re.fullmatch(pattern, word):
                return quantity
    return None


def quantity_of(name: str, unit: Unit | None) -> str | None:
    """What an input is, for its Label. Recorders put their own RMS and phasor readings among the waves."""
    if any(map(_READING.fullmatch, _words(name))):
        return "other"
    return unit.quantity if unit else quantity_in_name(name)


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """The name and the unit in a heading such as `U1 (kV)`, `t/ms`, `C1 in V` or `current_mA`."""
    bracketed = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", heading)
    if bracketed and (unit := parse_unit(bracketed[2])):
        return bracketed[1] or heading, unit
    worded = re.fullmatch(r"(.*?) ?\bin (\w+)", heading)
    if worded and (unit := parse_unit(worded[2])):
        return worded[1], unit
    if len(heading) > 2 and (unit := parse_unit(heading.lower())) and unit.base == "s":
        return heading, unit  # millis, Milliseconds
    ending = re.fullmatch(r"(.+)[_/ ](\w+)", heading)
    unit = parse_unit(ending[2]) if ending else None
    # A single letter may be a phase instead, as in `Voltage_A` or `Channel A`.
    if (
        ending
        and unit
        and (len(ending[2]) > 1 or unit.base == "V" or quantity_in_name(ending[1]) == unit.quantity)
    ):
        return heading, unit
    return heading, None
