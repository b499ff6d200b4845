"""Writes waveforms as COMTRADE, revision 2013."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

DEVICE = "pqmon"
_FULL_SCALE = 32767
_MISSING = -32768
_PART_FRAMES = 10_000  # converted at a time, to spare the daemon's memory


def write_comtrade(
    stem: Path,
    *,
    station: str,
    names: Sequence[str],
    units: Sequence[str],
    samples: NDArray[Any],
    sample_rate: float,
    nominal_frequency: float,
    start_time: float,
    trigger_time: float,
    synced: bool = True,
) -> None:
    """Write `samples`, of shape (channels, frames), to STEM.dat and then STEM.cfg. Times are Unix seconds.

    The data type is 16-bit BINARY, which every viewer opens. Each channel's peak takes the whole range,
    and a value that is not finite is marked as missing.
    """
    channels, frames = samples.shape
    parts = [(at, samples[:, at : at + _PART_FRAMES]) for at in range(0, frames, _PART_FRAMES)]
    peaks = np.zeros(channels)
    for _, part in parts:
        peaks = np.maximum(peaks, np.abs(part).max(axis=1, where=np.isfinite(part), initial=0))
    gains = np.where(peaks > 0, peaks / _FULL_SCALE, 1.0)
    # Stamps count microseconds in 32 bits; a longer recording needs a larger step.
    stamp_us = max(1, int(np.ceil(frames / sample_rate * 1e6 / 0xFFFF_FFFE)))

    with Path(f"{stem}.dat").open("wb") as file:
        for at, part in parts:
            indices = at + np.arange(part.shape[1])
            rows = np.empty(
                len(indices), [("number", "<u4"), ("stamp", "<u4"), ("values", "<i2", (channels,))]
            )
            rows["number"], rows["stamp"] = indices + 1, np.rint(indices * (1e6 / sample_rate / stamp_us))
            rows["values"] = np.where(np.isfinite(part), np.rint(part / gains[:, None]), _MISSING).T
            file.write(rows.tobytes())

    lines = [f"{_field(station)},{DEVICE},2013", f"{channels},{channels}A,0D"]
    for number, (name, unit, gain) in enumerate(zip(names, units, gains, strict=True), start=1):
        lines.append(
            f"{number},{_field(name)},,,{_field(unit)},{gain:.9e},0,0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
        )
    lines += [f"{nominal_frequency:g}", "1", f"{sample_rate:.6f},{frames}"]
    lines += [_stamp(start_time), _stamp(trigger_time), "BINARY", str(stamp_us)]
    # The times are UTC, with no leap second. Quality 0 is a locked clock, and F one that is not reliable.
    lines += ["0,0", "0,0" if synced else "F,0"]

    Path(f"{stem}.cfg").write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def _field(text: str) -> str:
    """The format has no quoting, and allows 64 characters."""
    return "".join(char if char.isprintable() and char != "," else " " for char in text)[:64].strip()


def _stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%d/%m/%Y,%H:%M:%S.%f")
