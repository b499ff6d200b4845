"""pqmon's own registers. PLCs are programmed against them: a change may only append, and raises VERSION."""

import struct

from pqmon.modbus.meter import Meter
from pqmon.modbus.sunspec import NO_LONG, NO_WORD, floats
from pqmon.records import IncidentSummary

ADDRESS = 40200
VERSION = 1

_VOLTAGES, _CURRENTS = ("U1", "U2", "U3"), ("I1", "I2", "I3")
_COUNTED = (
    "incident.summary",
    "event.interruption",
    "event.sag",
    "event.swell",
    "event.rvc",
    "event.transient",
    "event.transient_storm",
    "event.harmonic_distortion",
    "event.interharmonic_distortion",
    "event.frequency",
    "event.phase_jump",
    "event.unbalance",
    "event.overcurrent",
)
_SEVERITIES = {"info": 1, "warning": 2, "critical": 3}
_DIRECTIONS = {"upstream": 1, "downstream": 2}
_CAUSES = {
    "fault": 1,
    "motor start": 2,
    "transformer energising": 3,
    "capacitor switching": 4,
    "load change": 5,
    "loss of supply": 6,
}


def block(meter: Meter) -> bytes:
    known = meter.caught_up
    state = 0 if meter.heartbeat is None else 2 if meter.measuring else 1
    counts = [meter.counts[topic] % NO_LONG if known else NO_LONG for topic in _COUNTED]
    points = _readings(meter) + struct.pack(f">{len(counts)}I", *counts)
    points += _incident(meter.last_incident if known else None)
    return b"PQ" + struct.pack(">HHH", VERSION, 1 + len(points) // 2, state) + points


def _readings(meter: Meter) -> bytes:
    window, segment = meter.window, meter.segment
    short, long = meter.aggregate("aggregate.10min"), meter.aggregate("aggregate.2h")
    metered = window["channels"] if window else {}
    fitted = segment["channels"] if segment else {}
    unbalance = window["unbalance"] if window else None
    return floats(
        [
            *(metered[name]["thd_pct"] if name in metered else None for name in _VOLTAGES + _CURRENTS),
            *(fitted[name]["tihd_pct"] if name in fitted else None for name in _VOLTAGES),
            *((unbalance["negative_pct"], unbalance["zero_pct"]) if unbalance else (None, None)),
            *(metered[name].get("pinst") if name in metered else None for name in _VOLTAGES),
            *(
                short["channels"][name].get("pst") if short and name in short["channels"] else None
                for name in _VOLTAGES
            ),
            *(
                long["channels"][name].get("plt") if long and name in long["channels"] else None
                for name in _VOLTAGES
            ),
        ]
    )


def _incident(summary: IncidentSummary | None) -> bytes:
    if summary is None:
        return struct.pack(">I6H", NO_LONG, *[NO_WORD] * 6) + floats([None] * 4)
    seconds, milliseconds = divmod(round(1000 * summary["time"]), 1000)
    phases = [each for name, each in summary["channels"].items() if name in _VOLTAGES]
    lowest = [each["lowest_rms"] for each in phases if each["lowest_rms"] is not None]
    highest = [each["highest_rms"] for each in phases if each["highest_rms"] is not None]
    return struct.pack(
        ">I6H",
        seconds if 0 <= seconds < NO_LONG else NO_LONG,
        milliseconds,
        _SEVERITIES[summary["severity"]],
        _DIRECTIONS.get(summary["direction"] or "", NO_WORD),
        _CAUSES.get(summary["cause"] or "", NO_WORD),
        ord(summary["sag_type"]) - ord("A") + 1 if summary["sag_type"] else NO_WORD,
        0,
    ) + floats(
        [
            None if summary["ongoing"] else summary["duration_s"],
            min(lowest, default=None),
            max(highest, default=None),
            summary["load_change_pct"],
        ]
    )
