"""A simulated grid: steady waves, and a script of disturbances."""

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.channel_map import PHASE_COUNT, usual_roles
from pqmon.config.grid import PHASE_VOLTAGES, Channel, Role, wiring_of
from pqmon.config.simulator import Disturbance, SimulatorSettings
from pqmon.config.sources import MAX_INPUTS
from pqmon.sources.base import Source, Traits
from pqmon.sources.pace import Pacer
from pqmon.stream import Input, StreamInfo

Floats = NDArray[np.float64]

DEMO_OVERRIDES: dict[str, Any] = {
    "site": "simulated grid",
    "grid.wiring": "wye",
    "source.type": "simulator",
    "source.drift_hz": 0.03,
    "source.voltage_pct": [100.4, 99.5, 100.1],
    "source.harmonics_pct": {"3": 0.6, "5": 2.4, "7": 1.5, "11": 0.5, "13": 0.3},
    "source.noise_pct": 0.03,
    "source.flicker_pct": 0.12,
    "source.current_a": [18.0, 14.5, 16.0],
    "source.current_lag_deg": 22.0,
    "source.current_harmonics_pct": {"3": 9.0, "5": 12.0, "7": 6.0, "11": 2.0},
    "source.repeat_s": 240.0,
    "source.disturbances": [
        {"kind": "fault", "start_s": 2.0, "duration_s": 0.24, "magnitude_pct": 62.0, "phases": ["U1"]},
        {"kind": "motor_start", "start_s": 8.0, "magnitude_pct": 86.0},
        {"kind": "transient", "start_s": 16.005, "magnitude_pct": 45.0, "phases": ["U2"]},
        {"kind": "swell", "start_s": 34.0, "duration_s": 0.4, "magnitude_pct": 118.0, "phases": ["U3"]},
        {"kind": "harmonic_distortion", "start_s": 57.0, "magnitude_pct": 7.0},
        {"kind": "rvc", "start_s": 92.0, "duration_s": 6.0, "magnitude_pct": 7.0},
        {"kind": "fault", "start_s": 124.0, "magnitude_pct": 45.0, "phases": ["U2"], "side": "downstream"},
        {"kind": "interharmonic_distortion", "start_s": 156.0, "magnitude_pct": 3.0},
        {"kind": "interruption", "start_s": 200.0, "duration_s": 1.5},
    ],
}

_DEFAULT_CURRENT_A = (10.0, 10.0, 10.0)
_DEFAULT_RINGING_HZ = 900.0
_DEFAULT_INTERHARMONIC_ORDER = 2.7  # below Nyquist at the lowest rate, on 60 Hz too
_SUPPLY_ANGLE, _FAULT_ANGLE = math.radians(55), math.radians(40)  # of their impedances
_ROTOR = 0.2  # a standing motor's resistance over its reactance


class SimulatorSource(Source):
    traits = Traits(
        starter="harmonics_pct = {{ 5 = 2.4, 7 = 1.5 }}\nnoise_pct = 0.03\nrepeat_s = 30\n"
        'disturbances = [{{ kind = "sag", start_s = 2, duration_s = 0.2, magnitude_pct = 60 }}]',
        replayed=True,
        simulated=True,
    )
    live = False

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, SimulatorSettings)
        self._config = config
        self._settings = config.source

    def open(self) -> StreamInfo:
        settings = self._settings
        channels = self._config.channels or _default_channels(self._config, settings)
        columns = _columns(channels)
        self._grid = _Grid(self._config, settings, channels)
        self._random = np.random.default_rng(settings.seed)
        self._pacer = Pacer(settings.sample_rate, settings.speed)
        self._frames = max(1, round(settings.block_s * settings.sample_rate))
        self._index = 0

        # From the grid's six waves to raw values: the inverse of each channel's scale and offset.
        self._mix = np.zeros((6, len(columns)))
        self._offset = np.zeros(len(columns))
        self._noise = np.zeros(len(columns))
        inputs = [Input()] * len(columns)
        for column, role in enumerate(columns):
            if role is not None:
                channel = channels[role]
                self._mix[:, column] = self._grid.weights(role) / channel.scale
                self._offset[column] = channel.offset
                self._noise[column] = settings.noise_pct / 100 * self._grid.full_size(role) / channel.scale
                inputs[column] = Input(channel.input if isinstance(channel.input, str) else role)
        return StreamInfo(settings.sample_rate, tuple(inputs))

    def read(self) -> Floats | None:
        if not self._pacer.wait(self._frames):
            return None
        raw = self._grid.waves(self._index, self._frames).T @ self._mix
        if self._offset.any():
            raw += self._offset
        if self._settings.noise_pct:
            raw += self._noise * self._random.standard_normal(raw.shape)
        self._index += self._frames
        return raw

    def close(self) -> None:
        """There is no device to release."""


def _default_channels(config: Config, settings: SimulatorSettings) -> dict[Role, Channel]:
    roles = usual_roles(config.grid.wiring or "single-phase", currents=settings.current_a is not None)
    return {role: Channel() for role in roles}


def _columns(channels: dict[Role, Channel]) -> list[Role | None]:
    """The role in each column: numbered inputs where they ask to be, the others in the columns left."""
    placed = {
        int(str(channel.input)) - 1: role
        for role, channel in channels.items()
        if str(channel.input).isdecimal() and 1 <= int(str(channel.input)) <= MAX_INPUTS
    }
    for role in channels:
        if role not in placed.values():
            placed[min(set(range(len(channels))) - set(placed))] = role
    return [placed.get(column) for column in range(max(placed) + 1)]


class _Grid:
    """Three voltages and three currents as a function of the sample index."""

    def __init__(self, config: Config, settings: SimulatorSettings, channels: dict[Role, Channel]) -> None:
        self._settings = settings
        self._rate = settings.sample_rate
        self._frequency_hz = settings.frequency_hz or float(config.grid.nominal_frequency)
        self._nominal_v = config.grid.nominal_voltage
        self._current_a = np.array(settings.current_a or _DEFAULT_CURRENT_A)
        wiring = wiring_of(config.grid, channels)
        self._phase_count = PHASE_COUNT[wiring]
        self._angles = np.radians([0, 180, 0] if wiring == "split-phase" else [0, -120, 120])
        # A line-to-line voltage is 30° ahead of its phase's voltage, from which the lag is counted.
        lag = math.radians(settings.current_lag_deg + (30 if wiring == "delta" else 0))

        orders = {1, *settings.harmonics_pct, *settings.current_harmonics_pct}
        self._orders = sorted(filter(self._can_carry, orders))
        voltage_v = self._nominal_v * np.array(settings.voltage_pct) / 100
        phasors = np.vstack(
            [
                self._phasors(voltage_v, self._angles, settings.harmonics_pct),
                self._phasors(self._current_a, self._angles - lag, settings.current_harmonics_pct),
            ]
        )
        self._fundamentals = phasors[:, :1]
        self._to_neutral = cmath.rect(3**-0.5, -math.pi / 6) if wiring == "delta" else 1
        self._sine_and_cosine_weights = np.hstack([phasors.real, phasors.imag])

    def weights(self, role: Role) -> Floats:
        """How much of each of the six waves a channel carries. The neutral carries the currents' sum."""
        weights = np.zeros(6)
        if role == "IN":
            weights[3 : 3 + self._phase_count] = 1
        elif role != "UN":
            weights[int(role[1]) - 1 + (3 if role[0] == "I" else 0)] = 1
        return weights

    def full_size(self, role: Role) -> float:
        return self._nominal_v if role[0] == "U" else float(self._current_a.max())

    def waves(self, index: int, frames: int) -> Floats:
        """Shape (6, frames), in volts and amperes."""
        settings = self._settings
        theta = self._angle(self._frequency_hz, index, frames)
        if settings.drift_hz:  # the integral of drift_hz · sin(2πt / period)
            swing = self._angle(1 / settings.drift_period_s, index, frames)
            theta += settings.drift_hz * settings.drift_period_s * (1 - np.cos(swing))
        waves = self._steady(theta)
        for each in settings.interharmonics:
            waves[:3] += self._interharmonic(each.frequency_hz, each.magnitude_pct / 100, index, frames)
        if settings.flicker_pct:
            wobble = np.sin(self._angle(settings.flicker_hz, index, frames))
            if settings.flicker_shape == "square":
                wobble = np.where(wobble >= 0, 1.0, -1.0)
            waves *= 1 + settings.flicker_pct / 200 * wobble
        for disturbance in settings.disturbances:
            for start, part in self._occurrences(disturbance, index, frames):
                self._disturb(disturbance, waves[:, part], theta[part], index + part.start, start)
        return waves

    def _can_carry(self, order: int) -> bool:
        return order * (self._frequency_hz + self._settings.drift_hz) < self._rate / 2

    def _phasors(self, rms: Floats, angles: Floats, harmonics_pct: dict[int, float]) -> NDArray[Any]:
        """Peak phasors of shape (3, orders). Each phase is the same wave, shifted."""
        shares = np.array([{1: 100.0, **harmonics_pct}.get(order, 0.0) for order in self._orders]) / 100
        return math.sqrt(2) * np.outer(rms, shares) * np.exp(1j * np.outer(angles, self._orders))

    def _angle(self, frequency_hz: float, index: int, frames: int) -> Floats:
        # Whole turns are removed in exact arithmetic, so the phase is as good after years as at the start.
        turns = Fraction(frequency_hz) * index / Fraction(self._rate) % 1
        return math.tau * (float(turns) + frequency_hz / self._rate * np.arange(frames))

    def _steady(self, theta: Floats) -> Floats:
        turn = np.exp(1j * theta)
        basis = np.empty((2, len(self._orders), len(theta)))
        power, reached = turn.copy(), 1
        for row, order in enumerate(self._orders):
            for _ in range(order - reached):  # a product costs a tenth of a sine
                power *= turn
            basis[0, row], basis[1, row], reached = power.imag, power.real, order
        return self._sine_and_cosine_weights @ basis.reshape(-1, len(theta))

    def _interharmonic(self, frequency_hz: float, size: float, index: int, frames: int) -> Floats:
        peak_v = math.sqrt(2) * self._nominal_v * size if frequency_hz < self._rate / 2 else 0.0
        return peak_v * np.sin(self._angle(frequency_hz, index, frames) + self._angles[:, None])

    def _occurrences(self, disturbance: Disturbance, index: int, frames: int) -> Iterator[tuple[int, slice]]:
        """Each time it touches this block: the index of its first sample, and its part of the block."""
        repeat_s = self._settings.repeat_s or 0.0
        first, last = (int(at / self._rate / repeat_s) if repeat_s else 0 for at in (index, index + frames))
        for lap in range(max(first - 1, 0), last + 1):
            start_s = disturbance.start_s + lap * repeat_s
            start, stop = round(start_s * self._rate), round((start_s + disturbance.length_s) * self._rate)
            if max(start, index) < min(stop, index + frames):
                yield start, slice(max(start - index, 0), min(stop - index, frames))

    def _disturb(self, what: Disturbance, waves: Floats, theta: Floats, index: int, start: int) -> None:
        """Change `waves`, whose first sample is `index`, in place."""
        rows = [row for row, role in enumerate(PHASE_VOLTAGES) if role in what.phases]
        peak_v = math.sqrt(2) * self._nominal_v * what.size
        age_s = (index - start + np.arange(len(theta))) / self._rate
        if what.kind in ("fault", "motor_start"):
            left = _voltage_left(what, age_s / what.length_s)
            change = (left - 1) * self._fundamentals * np.exp(1j * theta)  # the load's current follows
            if what.is_downstream:
                change[3:] -= (
                    change[:3] * self._to_neutral / cmath.rect(self._settings.supply_ohm, _SUPPLY_ANGLE)
                )
            rows += [row + 3 for row in rows]
            waves[rows] += change[rows].imag
        elif what.kind == "transient":
            ringing_hz = min(what.frequency_hz or _DEFAULT_RINGING_HZ, 0.4 * self._rate)
            waves[rows] += peak_v * np.exp(-5 * age_s / what.length_s) * np.cos(math.tau * ringing_hz * age_s)
        elif what.kind == "harmonic_distortion":
            if self._can_carry(what.order):
                waves[rows] += peak_v * np.sin(what.order * (theta + self._angles[rows, None]))
        elif what.kind == "interharmonic_distortion":
            frequency_hz = what.frequency_hz or _DEFAULT_INTERHARMONIC_ORDER * self._frequency_hz
            waves[rows] += self._interharmonic(frequency_hz, what.size, index, len(theta))[rows]
        else:  # the load is an impedance, so its current follows the voltage
            waves[rows + [row + 3 for row in rows]] *= 1 - what.size if what.kind == "rvc" else what.size


def _voltage_left(what: Disturbance, progress: Floats) -> NDArray[np.complex128]:
    """Z / (Z + Zs), as a fault's or a motor's impedance Z divides the voltage with the supply's Zs."""
    at_first = cmath.rect(1, _FAULT_ANGLE) if what.kind == "fault" else (_ROTOR + 1j) / abs(_ROTOR + 1j)
    # |Z| / |Zs| such that the voltage first goes to `size`, by the law of cosines.
    size, cosine = min(what.size, 1 - 1e-9), math.cos(cmath.phase(at_first) - _SUPPLY_ANGLE)
    ratio = size * (size * cosine + math.sqrt(1 - size**2 * (1 - cosine**2))) / (1 - size**2)
    impedance = np.full(len(progress), ratio * at_first)
    if what.kind == "motor_start":  # the rotor's resistance is over the slip, which falls from 1 to 0
        impedance.real /= np.maximum(1 - progress, 1e-9) ** 2
    return impedance / (impedance + cmath.rect(1, _SUPPLY_ANGLE))
