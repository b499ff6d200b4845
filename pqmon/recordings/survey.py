"""A first look at a recording: which inputs carry mains, and how high it stands cycle by cycle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.base import Hole, Recording
from pqmon.recordings.cells import Floats

Phasors = NDArray[np.complex128]

MAINS_HZ = (42.0, 70.0)
_WINDOW_S = 0.1  # whole cycles at both 50 and 60 Hz
_SHORTEST_S = 1 / 31
_OPENING_S = 0.04
_TONES_S = 10.0
_WAVE_ROWS = 4096  # in more, a wandering frequency is no single tone
_FAINT = 0.01  # of full scale
_FAINT_TONES_S = 300.0
_TRIAL_STEP_HZ = 0.5
_TRIAL_HZ = np.arange(30, 80.1, _TRIAL_STEP_HZ)


@dataclass(frozen=True)
class MainsWave:
    """The mains-frequency wave on one input, over the windows in which it dominates."""

    frequency_hz: float
    purity: float
    """The fundamental's share of the AC power."""
    rms: float
    """Without the DC part."""
    dc: float
    phasors: Phasors
    """One for each window of the survey, 0 where there was no mains."""

    def angle_deg(self, other: "MainsWave") -> float:
        """How far apart the two waves are, from 0 to 180."""
        return abs(float(np.angle(np.vdot(self.phasors, other.phasors), deg=True)))


def find_tones(recording: Recording, wanted: Sequence[int]) -> list[MainsWave | None]:
    """Each input's tone in the 10 s from when mains first shows on one of the `wanted` inputs."""
    rate = recording.info.sample_rate
    found: list[tuple[NDArray[Any], ...]] = []
    any_windows, clear_s = False, 0.0
    opening_purity = np.zeros(len(recording.labels))
    # A sound card picks up hum before its lead is plugged in, so a faint wave starts a longer look.
    faint = _FAINT if recording.in_full_scale else 0
    for windows in _windows(recording, round(_WINDOW_S * rate), round(_SHORTEST_S * rate)):
        any_windows = True
        measured = _measure(windows, rate)
        highest = np.abs(measured[-1][:, list(wanted)]).max(initial=0)
        if highest and not found:
            # A fault recorder may keep less than a window before its trigger, and then the line trips.
            _, purity, _, _, phasors = _measure(windows[:1, : round(_OPENING_S * rate)], rate)
            opening_purity = np.where(phasors[0], purity[0], 0)
        if found or highest:
            found.append(measured)
        if clear_s or highest > faint:
            clear_s += len(windows) * _WINDOW_S
        if clear_s >= _TONES_S or sum(len(each[0]) for each in found) * _WINDOW_S >= _FAINT_TONES_S:
            break
    if not any_windows:
        raise InputError(
            f"{recording.name} is too short: measuring takes two cycles of samples without a gap"
        )
    if not found:
        return [None] * len(recording.labels)
    frequency, purity, rms, dc, phasors = (np.concatenate(parts).T for parts in zip(*found, strict=True))
    tones: list[MainsWave | None] = []
    for at, column in enumerate(phasors):
        # Hum on a dead line must not outvote the mains.
        strong = np.abs(column) > 0.3 * np.abs(column).max()
        if not strong.any():
            tones.append(None)
            continue
        pure = float(max(np.median(purity[at, strong]), opening_purity[at]))
        # A step in a window passes for DC, whereas a sensor's offset is in the weak windows too.
        level, mean = float(np.median(rms[at, strong])), float(np.median(dc[at, rms[at] > 0]))
        # From the start, as a line that has tripped rings on at a frequency of its own.
        hz = float(np.quantile(frequency[at, strong][:3], 0.5, method="higher"))
        is_hum = recording.labels[at].quantity == "voltage" and level < recording.noise_floor
        tones.append(None if is_hum else MainsWave(hz, pure, level, mean, column))
    return tones


def strongest_hz(samples: Floats, rate: float) -> float | None:
    """The frequency of the tone that has most of one input's AC power, if there is one."""
    hz, shares = _power_shares(samples, rate)
    peak = int(shares.argmax())
    near = slice(max(0, peak - 2), peak + 3)
    if peak < 2 or shares[near].sum() <= 0.5:
        return None
    return float(np.average(hz[near], weights=shares[near]))


def _power_shares(samples: Floats, rate: float) -> tuple[Floats, Floats]:
    """The lines of one input's spectrum, and each one's share of the AC power."""
    samples = samples[np.abs(samples) < 1e30]
    if len(samples) < 8 or not np.ptp(samples):
        return np.zeros(1), np.zeros(1)
    power = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples)))) ** 2
    return np.arange(len(power), dtype=float) * rate / len(samples), power / max(power.sum(), 1e-300)


def opening_hz(samples: Floats, rate: float) -> float | None:
    """The frequency of one input's first two cycles, to about a hertz, if they are a clean wave."""
    first = samples[: round(_OPENING_S * rate) : max(1, int(rate / 3200))]
    if len(first) < 8 or not np.isfinite(first).all() or not np.ptp(first):
        return None
    angles = 2 * np.pi * max(1, int(rate / 3200)) / rate * np.arange(len(first))
    bases = (
        np.column_stack([np.cos(hz * angles), np.sin(hz * angles), np.ones(len(first))]) for hz in _TRIAL_HZ
    )
    errors = [np.var(first - basis @ np.linalg.lstsq(basis, first, rcond=None)[0]) for basis in bases]
    best_hz = float(_TRIAL_HZ[np.argmin(errors)])
    return best_hz if min(errors) < 0.005 * first.var() and MAINS_HZ[0] <= best_hz <= MAINS_HZ[1] else None


def are_readings(rows: Floats, rate: float | None) -> bool:
    """Whether the columns are levels, such as RMS values, and none is mains; or without a rate, any wave."""
    columns = [known for each in rows.T if len(known := each[np.isfinite(each)])]
    for each in columns:
        hz, shares = _power_shares(each, rate or 1.0)
        near_mains = (hz >= _TRIAL_HZ[0]) & (hz <= _TRIAL_HZ[-1])
        if (shares[2:] @ near_mains[2:] > 0.5) if rate else strongest_hz(each[:_WAVE_ROWS], 1.0):
            return False
    levels = [np.quantile(each * np.sign(each.mean()), [0, 0.1, 0.9]) for each in columns]
    steady = any(low > 0.5 * high > 0 for _, low, high in levels)
    return steady or (any(map(np.any, columns)) and all(lowest >= 0 for lowest, _, _ in levels))


def cycle_levels(
    recording: Recording, columns: Sequence[int], offsets: Sequence[float], frequency_hz: float
) -> Iterator[Phasors]:
    """Each cycle's RMS, at the angle of its fundamental, in arrays of shape (cycles, columns)."""
    period = recording.info.sample_rate / frequency_hz
    size, step = round(period), 2 * np.pi / period
    # A cycle is no whole number of samples. This extra weight on both ends makes a sine's RMS exact.
    extra = -np.sin(size * step) / (2 * np.sin(step) * np.cos((size - 1) * step))
    turn = np.exp(-1j * step * np.arange(size)).astype(np.complex64)
    for windows in _windows(recording, size, size):
        values = windows[:, :, list(columns)] - np.array(offsets, np.float32)
        squares = np.einsum("wsc,wsc->wc", values, values).astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):  # cycles that are not finite are left out later
            squares += extra * (values[:, 0] ** 2 + values[:, -1] ** 2)
            levels = np.sqrt(squares / (size + 2 * extra)) * np.exp(1j * np.angle(turn @ values))
        yield levels


def _windows(recording: Recording, size: int, shortest: int) -> Iterator[NDArray[np.float32]]:
    """Arrays of shape (windows, size, inputs); or one shorter window if the recording has no whole one."""
    empty = rest = np.empty((0, len(recording.labels)), np.float32)
    longest: NDArray[np.float32] | None = empty
    for piece in recording.blocks():
        with np.errstate(over="ignore"):
            rest = empty if isinstance(piece, Hole) else np.concatenate([rest, piece], dtype=np.float32)
        if count := len(rest) // size:
            yield rest[: count * size].reshape(count, size, -1)
            rest, longest = rest[count * size :], None
        elif longest is not None and len(rest) > len(longest):
            longest = rest
    if longest is not None and len(longest) >= shortest:
        yield longest[None]


def _measure(windows: NDArray[np.float32], rate: float) -> tuple[NDArray[Any], ...]:
    """Frequency, purity, AC RMS, DC and phasor, each of shape (windows, inputs)."""
    values = np.ascontiguousarray(windows.transpose(0, 2, 1), np.float64)
    known = np.isfinite(values)
    values[~known] = 0
    taper = np.hanning(values.shape[2])  # or the odd part of a cycle would pass for DC
    dc = values @ taper / np.maximum(1, known @ taper)
    values -= dc[..., None] * known
    power = np.mean(values**2, axis=2)
    factor = max(1, int(rate / 1600))
    count = values.shape[2] // factor
    coarse = values[..., : count * factor].reshape(*dc.shape, count, factor).mean(axis=3)
    times = (np.arange(count) - (count - 1) / 2) * factor / rate
    trials = np.exp(-2j * np.pi * np.outer(times, _TRIAL_HZ))
    spectrum = coarse @ trials * (np.sqrt(2) / count)
    peak = np.abs(spectrum).argmax(axis=2)
    phasors = np.take_along_axis(spectrum, peak[..., None], axis=2)[..., 0]
    frequency = _TRIAL_HZ[peak]
    purity = np.abs(phasors) ** 2 / np.maximum(power, 1e-60)
    # A rectifier's current has most of its power in harmonics, and is mains all the same.
    is_mains = (
        (purity > max(0.15, min(0.7, 16 / count))) & (frequency >= MAINS_HZ[0]) & (frequency <= MAINS_HZ[1])
    )
    # Without a taper, the negative frequency pulls the peak by up to half a hertz.
    tapered = _peak_hz(np.abs((coarse * np.hanning(count)) @ trials))
    frequency = np.where(np.abs(tapered - frequency) < 2, tapered, frequency)
    return frequency, purity, np.sqrt(power), dc, np.where(is_mains, phasors, 0)


def _peak_hz(heights: Floats) -> Floats:
    """The top of the parabola through the highest of the trial frequencies and its neighbours."""
    peak = heights[..., 1:-1].argmax(axis=2) + 1
    low, mid, high = np.moveaxis(
        np.take_along_axis(heights, peak[..., None] + np.arange(-1, 2), axis=2), 2, 0
    )
    return _TRIAL_HZ[peak] + _TRIAL_STEP_HZ * (high - low) / np.maximum(2 * (2 * mid - low - high), 1e-60)
