"""What a probe says about the installation."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

from pqmon.commissioning.probe import Level, Probe
from pqmon.config import Config
from pqmon.config.grid import PHASE_VOLTAGES, Role, Wiring, unit_of, wiring_of

FORWARD, BACKWARD = "L1-L2-L3", "L1-L3-L2"
PHASE_CURRENTS = ("I1", "I2", "I3")

_ANGLE_TOLERANCE_DEG = 20
_USUAL_LAG_DEG = 20
_FREQUENCY_TOLERANCE = 0.02
_HIGHEST_RANGE_PCT = 80
_LOWEST_RANGE_PCT = 5
_HUM_SHARE = 0.002
_DC_SHARE = 0.02


class Finding(NamedTuple):
    text: str
    is_fault: bool = True
    """False for what may be just as it should be."""


def angle_deg(phasor: complex, reference: complex) -> float:
    """How far `phasor` is ahead, from -180 to 180."""
    return math.degrees(cmath.phase(phasor / reference))


def _near(angle: float, target: float) -> bool:
    return abs((angle - target + 180) % 360 - 180) < _ANGLE_TOLERANCE_DEG


class Installation:
    def __init__(self, config: Config, probe: Probe) -> None:
        self._config = config
        self._probe = probe
        self._levels = probe.levels
        self._wiring: Wiring = wiring_of(config.grid, probe.channels)
        self._voltages = {
            role: level.phasor
            for role in PHASE_VOLTAGES
            if (level := self._levels.get(role)) and self._is_live(level)
        }

    @property
    def rotation(self) -> str | None:
        """None unless the voltages are a three-phase set."""
        if self._wiring not in ("wye", "delta") or len(self._voltages) < (3 if self._wiring == "wye" else 2):
            return None
        (first, reference), *others = self._voltages.items()
        for name, step in ((FORWARD, -120), (BACKWARD, 120)):
            if all(
                _near(angle_deg(u, reference), step * (int(role[1]) - int(first[1]))) for role, u in others
            ):
                return name
        return None

    def phase_voltages(self) -> dict[int, complex]:
        """For each phase number, the voltage with which the current of a heater would be in step."""
        turn = 1 + 0j
        if self._wiring == "delta":  # L1-L2 is 30° ahead of L1 if L2 follows L1, and else behind
            if self.rotation is None:
                return {}
            turn = cmath.rect(1, math.radians(-30 if self.rotation == FORWARD else 30))
        phases = {int(role[1]): phasor * turn for role, phasor in self._voltages.items()}
        if self._wiring == "delta" and len(phases) == 2:
            phases[6 - sum(phases)] = -sum(phases.values())
        return phases

    def findings(self) -> list[Finding]:
        found = [*self._of_the_stream()]
        for role, level in self._levels.items():
            found += self._of_a_channel(role, level)
        return [*found, *self._of_the_phases(), *self._of_the_clamps()]

    def _is_live(self, level: Level) -> bool:
        """An idle clamp or an open lead picks up hum, whose angle means nothing."""
        fullest = max(each.range_pct or 0 for each in self._levels.values())
        return bool(level.phasor) and (level.range_pct is None or level.range_pct > _HUM_SHARE * fullest)

    def _of_the_stream(self) -> Iterator[Finding]:
        probe, nominal_hz = self._probe, self._config.grid.nominal_frequency
        if probe.losses:
            often = "once" if len(probe.losses) == 1 else f"{len(probe.losses)} times"
            yield Finding(f"samples were lost {often}: {probe.losses[-1]}")
        hz = probe.frequency_hz
        if hz is None or abs(hz / nominal_hz - 1) <= _FREQUENCY_TOLERANCE:
            return
        other_hz = 110 - nominal_hz
        remedy = f"set it to {other_hz}"
        if abs(hz / other_hz - 1) > _FREQUENCY_TOLERANCE:
            rate = probe.stream.sample_rate
            remedy = (
                f"if this is the public grid, the sample rate is about {rate * nominal_hz / hz:.0f} and not "
                f"{rate:g}: check source.sample_rate"
            )
        yield Finding(f"the frequency is {hz:.2f} Hz, but grid.nominal_frequency is {nominal_hz}; {remedy}")

    def _of_a_channel(self, role: Role, level: Level) -> Iterator[Finding]:
        if level.invalid:
            yield Finding(f"{role} has samples that are not numbers; check source.sample_format")
        elif level.clipped_pct:
            yield Finding(
                f"{role} is clipping: {level.clipped_pct:.2g} % of its samples are at the converter's limit; "
                "lower the gain or divide the signal further, and calibrate again"
            )
        elif role in PHASE_VOLTAGES and not self._is_live(level):
            yield Finding(f"{role} carries no mains voltage; check the lead and channels.{role}.input")
        elif role in PHASE_CURRENTS and not self._is_live(level):
            yield Finding(f"{role} carries no current; switch on a load to check its clamp", is_fault=False)
        elif role in PHASE_VOLTAGES:
            yield from self._of_a_voltage(role, level)
        if self._is_live(level) and abs(level.dc) > _DC_SHARE * level.rms:
            raw_dc = self._probe.inputs[self._probe.channels[role][0]].dc
            yield Finding(
                f"{role} has {level.dc:.3g} {unit_of(role)} of DC, which counts towards its RMS; "
                f"if it is the converter's own, set channels.{role}.offset = {raw_dc:.6g}",
                is_fault=role in PHASE_VOLTAGES and abs(level.dc) > 5 * _DC_SHARE * level.rms,
            )

    def _of_a_voltage(self, role: Role, level: Level) -> Iterator[Finding]:
        nominal_v, events = self._config.grid.nominal_voltage, self._config.events
        if not events.sag_pct <= 100 * level.rms / nominal_v <= events.swell_pct:
            yield Finding(
                f"{role} reads {level.rms:.4g} V, but grid.nominal_voltage is {nominal_v:g}; "
                "correct that, or find the channel's scale with `pqmon calibrate`"
            )
        if level.range_pct is not None and level.range_pct > _HIGHEST_RANGE_PCT:
            text = f"{role} uses {level.range_pct:.0f} % of the converter's range, so a swell would clip"
            yield Finding(f"{text}; about half is best", is_fault=False)
        elif level.range_pct is not None and level.range_pct < _LOWEST_RANGE_PCT:
            text = f"{role} uses only {level.range_pct:.1f} % of the converter's range"
            yield Finding(f"{text}; if noise hides small harmonics, raise the gain", is_fault=False)

    def _of_the_phases(self) -> Iterator[Finding]:
        voltages = self._voltages
        if len(voltages) < sum(role in self._levels for role in PHASE_VOLTAGES) or len(voltages) < 2:
            return
        (first, reference), *others = voltages.items()
        angles = {role: angle_deg(phasor, reference) for role, phasor in others}
        seen = " and ".join(f"{role} is at {angle:.0f}°" for role, angle in angles.items()) + f" from {first}"
        if self._wiring == "split-phase":
            if not all(_near(angle, 180) for angle in angles.values()):
                yield Finding(f"{seen}, where split-phase has 180°; check grid.wiring and the polarities")
        elif self.rotation == BACKWARD:
            text = (
                f"the phase rotation is reversed ({BACKWARD}); unless the supply really is, swap two inputs"
            )
            yield Finding(text, is_fault=False)
        elif self.rotation is None:
            remedy = "check that each is on its own phase"
            if turned := self._inverted_voltage(angles):
                remedy = f"{turned} seems inverted: swap its two wires, or negate channels.{turned}.scale"
            yield Finding(f"{seen}, where three phases are 120° apart; {remedy}")

    def _inverted_voltage(self, angles: dict[Role, float]) -> Role | None:
        """An inverted phase lies midway between the other two, 60° from each."""
        if len(angles) < 2:
            return None
        everyone = {next(iter(self._voltages)): 0.0, **angles}
        for role, own in everyone.items():
            steps = [angle - own for other, angle in everyone.items() if other != role]
            if any(_near(steps[0], step) and _near(steps[1], -step) for step in (60, -60)):
                return role
        return None

    def _of_the_clamps(self) -> Iterator[Finding]:
        phases = self.phase_voltages()
        if self._wiring == "wye" and self.rotation is None:
            return  # the voltages come first
        for role, level in self._levels.items():
            if role not in PHASE_CURRENTS or not self._is_live(level) or int(role[1]) not in phases:
                continue
            lags = {number: angle_deg(voltage, level.phasor) for number, voltage in phases.items()}
            lag = lags.pop(int(role[1]))
            likelier = [n for n, other in lags.items() if abs(other - _USUAL_LAG_DEG) < 30]
            elsewhere = f"on L{likelier[0]}" if likelier else "on another phase"
            if abs(lag) > 90:
                hint = f", or it is {elsewhere}" if likelier else ""
                yield Finding(
                    f"{role} shows power flowing back to the grid. Unless this site is generating, its clamp "
                    f"is reversed{hint}: turn it round, or negate channels.{role}.scale",
                    is_fault=False,
                )
            elif lag < -45 and self._wiring in ("wye", "delta"):
                yield Finding(
                    f"{role} leads its voltage by {-lag:.0f}°. Unless the load is capacitive, its clamp is "
                    f"{elsewhere}, and may be reversed too",
                    is_fault=False,
                )
