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
) -> None:
    """Write `samples`, of shape (channels, frames), to STEM.dat and then STEM.cfg. Times are Unix seconds.

    The data type is 16-bit BINARY, which every viewer opens. Each channel's peak takes the whole range,
    and a value that is not finite is marked as missing.
    """
    channels, frames = samples.shape
    known = np.isfinite(samples)
    peaks = np.abs(samples).max(axis=1, where=known, initial=0).astype(np.float64)
    gains = np.where(peaks > 0, peaks / _FULL_SCALE, 1.0)
    # Stamps count microseconds in 32 bits; a longer recording needs a larger step.
    stamp_us = max(1, int(np.ceil(frames / sample_rate * 1e6 / 0xFFFF_FFFE)))

    rows = np.empty(frames, [("number", "<u4"), ("stamp", "<u4"), ("values", "<i2", (channels,))])
    rows["number"] = np.arange(1, frames + 1)
    rows["stamp"] = np.rint(np.arange(frames) * (1e6 / sample_rate / stamp_us))
    rows["values"] = np.where(known, np.rint(samples / gains[:, None]), _MISSING).T

    lines = [f"{_field(station)},{DEVICE},2013", f"{channels},{channels}A,0D"]
    for number, (name, unit, gain) in enumerate(zip(names, units, gains, strict=True), start=1):
        lines.append(
            f"{number},{_field(name)},,,{_field(unit)},{gain:.9e},0,0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
        )
    lines += [f"{nominal_frequency:g}", "1", f"{sample_rate:.6f},{frames}"]
    lines += [_stamp(start_time), _stamp(trigger_time), "BINARY", str(stamp_us)]
    lines += ["0,0", "0,0"]  # the times are UTC; no leap second

    Path(f"{stem}.dat").write_bytes(rows.tobytes())
    Path(f"{stem}.cfg").write_bytes("".join(f"{line}\r\n" for line in lines).encode())


def _field(text: str) -> str:
    """The format has no quoting, and allows 64 characters."""
    return "".join(char if char.isprintable() and char != "," else " " for char in text)[:64].strip()


def _stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%d/%m/%Y,%H:%M:%S.%f")
