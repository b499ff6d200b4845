"""From a probe and a multimeter's readings to the channels' settings."""

import math
from collections.abc import Mapping

from pqmon.commissioning.probe import Level, Probe
from pqmon.commissioning.wiring import PHASE_CURRENTS, Installation, angle_deg
from pqmon.config import Config
from pqmon.config.grid import PHASE_VOLTAGES, Role
from pqmon.errors import InputError, PqmonError

_MOST_UNSTEADY_PCT = 3.0
_LEAST_DC_SHARE = 0.001  # less adds under 1 ppm to the RMS
_LARGEST_PHASE_ERROR_DEG = 20


def calibrate(
    config: Config, probe: Probe, readings: Mapping[Role, float], resistive: bool
) -> dict[Role, dict[str, float]]:
    """The keys that make each channel read as its meter does. `resistive`: the load is a heater."""
    found = {}
    for role, reading in readings.items():
        if role not in probe.channels:
            raise InputError(
                f"{role} is not a channel of this config; use one of {', '.join(probe.channels)}"
            )
        column, channel = probe.channels[role]
        raw = probe.inputs[column]
        _require_a_clean_wave(role, raw)
        keys = found[role] = {"scale": _rounded(math.copysign(reading / raw.rms, channel.scale))}
        if abs(raw.dc - channel.offset) > _LEAST_DC_SHARE * raw.rms:
            keys["offset"] = _rounded(raw.dc)
        if resistive and role in PHASE_CURRENTS:
            error_deg = _phase_error_deg(config, probe, role)
            if abs(error_deg) > 90:  # a heater gives no power back, so the clamp is reversed
                keys["scale"], error_deg = -keys["scale"], error_deg - math.copysign(180, error_deg)
            phase_deg = channel.phase_deg - error_deg
            if abs(phase_deg) > _LARGEST_PHASE_ERROR_DEG:
                raise PqmonError(
                    f"{role} is {abs(phase_deg):.0f}° from its voltage, too far for a clamp's error; "
                    "check that it is on the right phase, and that a heater is the only load"
                )
            keys["phase_deg"] = round(phase_deg, 2) + 0.0  # no -0.0
    return found


def _require_a_clean_wave(role: Role, raw: Level) -> None:
    if raw.invalid or not raw.phasor:
        remedy = "check its lead" if role in PHASE_VOLTAGES else "switch on a steady load, such as a kettle"
        raise PqmonError(f"{role} carries no mains wave; {remedy}, and see `pqmon check --probe`")
    if raw.clipped_pct:
        raise PqmonError(f"{role} is clipping, which would make its scale wrong; lower the gain first")
    if raw.unsteadiness_pct > _MOST_UNSTEADY_PCT:
        raise PqmonError(
            f"{role} changed by {raw.unsteadiness_pct:.0f} % while it was read; try again when it is steady"
        )


def _phase_error_deg(config: Config, probe: Probe, role: Role) -> float:
    voltage = Installation(config, probe).phase_voltages().get(int(role[1]))
    if voltage is None:
        raise PqmonError(f"{role} has no voltage to compare its angle with; see `pqmon check --probe`")
    return angle_deg(probe.levels[role].phasor, voltage)


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
