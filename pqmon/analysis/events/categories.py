"""Names a finished sag, swell or interruption, and places it against the tolerance curves."""

from pqmon import standards
from pqmon.records.events import EventDetail, EventTopic

_LONG_NAMES = {
    "event.sag": "undervoltage",
    "event.swell": "overvoltage",
    "event.interruption": "sustained interruption",
}


def ieee_1159_name(kind: EventTopic, duration_s: float, nominal_hz: float) -> str:
    if duration_s > standards.TEMPORARY_S:
        return _LONG_NAMES[kind]
    if duration_s > standards.MOMENTARY_S:
        return f"temporary {kind.removeprefix('event.')}"
    if kind == "event.interruption" or duration_s > standards.INSTANTANEOUS_CYCLES / nominal_hz:
        return f"momentary {kind.removeprefix('event.')}"
    return f"instantaneous {kind.removeprefix('event.')}"


def against_curves(kind: EventTopic, magnitude_pct: float, duration_s: float, phases: int) -> EventDetail:
    # Rounded, so that the last digit of a measurement cannot push an event on a curve over it.
    level, duration_s = round(magnitude_pct, 1), round(duration_s, 3)
    if kind == "event.swell":
        inside = level <= standards.level_at(standards.ITIC_UPPER, duration_s)
        return {"itic": "no interruption" if inside else "prohibited", "semi_f47": "not covered"}
    inside = level >= standards.level_at(standards.ITIC_LOWER, duration_s)
    rides = level >= standards.level_at(standards.SEMI_F47, duration_s)
    return {
        "itic": "no interruption" if inside else "no damage",
        "semi_f47": "not covered" if phases == 3 else "ride through" if rides else "outside",
    }
