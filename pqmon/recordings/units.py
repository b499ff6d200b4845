"""What a unit or a column's name says about its values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_PREFIXES = {
    "": 1.0, "k": 1e3, "K": 1e3, "к": 1e3, "К": 1e3, "kilo": 1e3, "M": 1e6, "G": 1e9,
    "m": 1e-3, "м": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6,
    "n": 1e-9, "nano": 1e-9, "Kilo": 1e3, "KILO": 1e3, "кило": 1e3, "千": 1e3, "Milli": 1e-3,
    "милли": 1e-3, "毫": 1e-3, "мк": 1e-6, "微": 1e-6,
}  # fmt: skip
_QUALIFIER = r"(?:[ _(]?(?:ac|~|pri(?:m|mary)?|sec(?:ondary)?|pk|peak|rms))?\.?"
_BASES = {
    "V": f"(?:v|volts?|в|вольт(?:а|ы|ов)?|伏特?){_QUALIFIER}",
    "A": f"(?:a|amps?|amp[eèé]res?|а|ампер[аы]?|安培?){_QUALIFIER}",
    "s": "s|secs?|seconds?|с|сек|秒",
    "Hz": "hz|s/s|sa/s|sps|samples/s",
}
_UNIT = re.compile(f"({'|'.join(_PREFIXES)})(?i:{'|'.join(f'(?P<{k}>{v})' for k, v in _BASES.items())})")

_PHASE = r"(?:_?l?(?:[1-4abcrstynuvw]|[123abcrsty]n|abc|ab|bc|ca|rs|st|tr|1l?2|2l?3|3l?1)\d?)?"
_NAMES = {
    "time": r"t|times?|timestamps?|tiempo|tempo|temps|zeit|tijd|время|时间|millis|micros|elapsed|epoch",
    "voltage": rf"[uv]{_PHASE}|v(ac|in|grid|mains|line)|volts?|voltages?\d?|spannung|tensi[oó]ne?|tens[aã]o"
    "|напряжение|电压|電壓|電圧",
    "current": rf"i{_PHASE}|i(ac|in|grid|load|line)|amps?|currents?\d?|strom|courant|corri?ente"
    "|ток|电流|電流",
}

_NEUTRAL = re.compile(
    r"\b(3 ?[uvi] ?[0oо]|[uvi] ?(n|en|ne|ng|npe|res|resid|sum)\d?|(voltage|current) n"
    r"|neutr(al|e|o)|residual|zero seq\w*|open delta|нейтраль|零序|中性\w*)\b"
)
_READING = re.compile(rf"([uvi]{_PHASE})?(rms|mag(nitude)?|angle|thd[uvi]?)\d?|freq(uen\w+)?")


class Unit(NamedTuple):
    base: str
    """V, A, s or Hz."""
    factor: float

    @property
    def quantity(self) -> str:
        return {"V": "voltage", "A": "current", "s": "time"}.get(self.base, "other")


Heading = tuple[str, Unit | None]


def parse_unit(text: str) -> Unit | None:
    found = _UNIT.fullmatch(text.strip(" ()[]"))
    return Unit(found.lastgroup or "", _PREFIXES[found[1]]) if found else None


def spaced(name: str) -> str:
    """Chinese has no spaces between its words, as in "A相电压"."""
    return re.sub("[电電][压壓圧流]|时间|零序|相", r" \g<0> ", name)


def is_neutral(name: str) -> bool:
    """Whether a name says neutral, earth or residual. That of a phase to neutral, such as L1-N, does not."""
    text = " ".join(_words(name))
    if re.search(r"\b(l\d?|[uvi]?l?[123abc]|line|phase|to) (n|neutral)\b", text.lstrip("0123456789")):
        return False
    return _NEUTRAL.search(text) is not None


def _words(name: str) -> list[str]:
    return re.split(r"[\W_]+", spaced(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)).lower())


def quantity_in_name(name: str) -> str | None:
    """Time, voltage or current, if a word of the name says so."""
    for word in _words(name):
        for quantity, pattern in _NAMES.items():
            if re.fullmatch(pattern, word):
                return quantity
    return None


def names_a_current(name: str) -> bool:
    """Whatever its unit: a clamp gives volts. "Bus I Va" is none."""
    found = {quantity_in_name(word) for word in _words(name)}
    return "current" in found and "voltage" not in found


def twin_quantities(names: Sequence[str]) -> list[str | None]:
    """For names that tell nothing alone, but do side by side: Vpcc and Ipcc, or VGEN_A and IGEN_AT."""
    starts = [re.sub(r"^\d+[-_ .:]+", "", name).lower().rpartition(".")[2][:3] for name in names]
    volts, amperes = ({each[1:] for each in starts if each.startswith(first)} for first in (("u", "v"), "i"))
    quantities = {"u": "voltage", "v": "voltage", "i": "current"}
    return [quantities.get(each[:1]) if each[1:] in volts & amperes else None for each in starts]


def quantity_of(name: str, unit: Unit | None) -> str | None:
    """What an input is, for its Label. Recorders put their own RMS and phasor readings among the waves."""
    if any(map(_READING.fullmatch, _words(name))):
        return "other"
    return unit.quantity if unit else quantity_in_name(name)


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """The name and the unit in a heading such as `U1 (kV)`, `t/ms`, `C1 in V` or `current_mA`."""
    bracketed = re.fullmatch(r"(.*?)\s*[(\[（]([^()\[\]]*)[)\]）]", heading)
    if bracketed and (unit := parse_unit(bracketed[2])):
        return bracketed[1] or heading, unit
    worded = re.fullmatch(r"(.*?)(?: ?\bin |, ?)(\w+)", heading)
    if worded and (unit := parse_unit(worded[2])) and quantity_in_name(worded[1]) in (None, unit.quantity):
        return worded[1], unit
    if len(heading) > 2 and (unit := parse_unit(heading.lower())) and unit.base == "s":
        return heading, unit  # millis, Milliseconds
    if (
        (unit := parse_unit(heading))
        and len(heading) > 1
        and unit.base in ("V", "A")
        and heading[0] not in "uv"
    ):
        return heading, unit  # Amps, kV; but not ua, which is phase a's voltage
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
