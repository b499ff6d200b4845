"""The SunSpec models: 1 (common), and the float meters 211 to 214, which share one layout."""

import cmath
import hashlib
import math
import struct
from collections.abc import Iterable, Sequence

from pqmon.modbus.meter import Meter
from pqmon.records import WindowRecord
from pqmon.version import __version__

FIRST_ADDRESS = 40000
NO_WORD, NO_LONG = 0xFFFF, 0xFFFF_FFFF  # "not implemented"; for a float it is NaN

Values = Sequence[float | None]

_MODELS = {"single-phase": 211, "split-phase": 212, "wye": 213, "delta": 214}
_EVENT_BITS = {"event.interruption": 2, "event.sag": 3, "event.overcurrent": 5, "event.swell": 6}
_MISSING_SENSOR = 1 << 7
_UNCOUNTED_ENERGIES = 24  # apparent, and reactive in four quadrants
_LARGEST_FLOAT = 3e38


def floats(values: Iterable[float | None]) -> bytes:
    known = (math.nan if each is None or abs(each) > _LARGEST_FLOAT else each for each in values)
    return b"".join(struct.pack(">f", each) for each in known)


def models(meter: Meter, site: str, wiring: str) -> bytes:
    """From the marker to the end model."""
    serial = hashlib.sha256(site.encode(errors="replace")).hexdigest()[:16]
    common = _text("pqmon", 32) + _text("pqmon", 32) + _text(site, 16) + _text(__version__, 16)
    common += _text(serial, 32) + struct.pack(">HH", 1, 0x8000)  # the unit, and padding
    return b"SunS" + _model(1, common) + _model(_MODELS[wiring], _meter(meter, wiring)) + _model(0xFFFF, b"")


def _model(number: int, points: bytes) -> bytes:
    return struct.pack(">HH", number, len(points) // 2) + points


def _text(text: str, size: int) -> bytes:
    whole_characters = text.encode(errors="replace")[:size].decode(errors="ignore")
    return whole_characters.encode().ljust(size, b"\0")


def _meter(meter: Meter, wiring: str) -> bytes:
    window = meter.window
    imported_wh, exported_wh = meter.energy_wh or (None, None)
    readings = _readings(window, wiring) if window else [None] * 29
    energies = [exported_wh, None, None, None, imported_wh, None, None, None, *[None] * _UNCOUNTED_ENERGIES]
    return floats([*readings, *energies]) + struct.pack(">I", _event_bits(meter))


def _readings(window: WindowRecord, wiring: str) -> Values:
    def levels(letter: str) -> Values:
        found = (window["channels"].get(f"{letter}{phase}") for phase in (1, 2, 3))
        return [each["rms"] if each else None for each in found]

    currents, voltages = levels("I"), levels("U")
    to_neutral = [None] * 3 if wiring == "delta" else voltages
    between_lines = voltages if wiring == "delta" else _line_voltages(window)
    power = [(window["power"] or {}).get(name) for name in ("total", "L1", "L2", "L3")]
    measured = [each for each in currents if each is not None]
    return [
        *(sum(measured) if measured else None, *currents),
        *(_mean(to_neutral), *to_neutral),
        *(_mean(between_lines), *between_lines),
        window["frequency_hz"],
        *(each["active_w"] if each else None for each in power),
        *(each["apparent_va"] if each else None for each in power),
        *(each["reactive_var"] if each else None for each in power),
        *(each["factor"] if each else None for each in power),
    ]


def _line_voltages(window: WindowRecord) -> Values:
    """The differences of the fundamentals, as no channel measures them."""
    phasors = {
        name: cmath.rect(each["harmonics_rms"][1] or 0.0, math.radians(each["angle_deg"] or 0.0))
        for name, each in window["channels"].items()
    }
    pairs = ("U1", "U2"), ("U2", "U3"), ("U3", "U1")
    return [abs(phasors[a] - phasors[b]) if a in phasors and b in phasors else None for a, b in pairs]


def _mean(values: Values) -> float | None:
    known = [each for each in values if each is not None]
    return sum(known) / len(known) if known else None


def _event_bits(meter: Meter) -> int:
    if meter.heartbeat and not meter.measuring:
        return _MISSING_SENSOR
    if (events := meter.open_events) is None:
        return NO_LONG
    return sum({1 << _EVENT_BITS[each["topic"]] for each in events if each["topic"] in _EVENT_BITS})
