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


def is_three_phase(lowest_pct: float, mildest_pct: float) -> bool:
    """`mildest_pct` is the lowest level that all three reached at once.

    A fault between two lines lowers the other voltages too, by up to a quarter as much as the worst.
    Whether those cross the threshold is chance, so the phases that did are no guide.
    """
    return 100 - mildest_pct > (100 - lowest_pct) / 3


def against_curves(
    kind: EventTopic, magnitude_pct: float, duration_s: float, nominal_hz: float, *, three_phase: bool
) -> EventDetail:
    if kind == "event.interruption":  # only windows that lie wholly inside it count, unlike for its sag
        duration_s += 1.5 / nominal_hz
    # Rounded, so that the last digit of a measurement cannot push an event on a curve over it.
    level, duration_s = round(magnitude_pct, 1), round(duration_s, 3)
    if kind == "event.swell":
        inside = level <= standards.level_at(standards.ITIC_UPPER, duration_s)
        return {"itic": "no interruption" if inside else "prohibited", "semi_f47": "not covered"}
    inside = level >= standards.level_at(standards.ITIC_LOWER, duration_s)
    rides = level >= standards.level_at(standards.SEMI_F47, duration_s)
    return {
        "itic": "no interruption" if inside else "no damage",
        "semi_f47": "not covered" if three_phase else "ride through" if rides else "outside",
    }
