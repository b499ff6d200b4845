"""Writes waveforms as COMTRADE, revision 2013."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

DEVICE = "pqmon"
SHORT, LONG = 2**15 - 1, 2**31 - 1
"""The full scale of BINARY, which every viewer opens, and of BINARY32."""
MOST_FRAMES = 0xFFFF_FFFE
_PART_FRAMES = 10_000  # converted at a time, to spare the daemon's memory


@dataclass(frozen=True)
class ComtradeLayout:
    """All but the samples. A value is gain * count + offset, and times are Unix seconds."""

    station: str
    names: Sequence[str]
    units: Sequence[str]
    gains: NDArray[np.float64]
    offsets: NDArray[np.float64]
    full_scale: int
    frames: int
    sample_rate: float
    nominal_frequency: float
    start_time: float
    trigger_time: float
    synced: bool = True

    def cfg(self) -> bytes:
        channels, top = len(self.names), self.full_scale
        lines = [f"{_field(self.station)},{DEVICE},2013", f"{channels},{channels}A,0D"]
        analogs = zip(self.names, self.units, self.gains, self.offsets, strict=True)
        for number, (name, unit, gain, offset) in enumerate(analogs, start=1):
            lines.append(
                f"{number},{_field(name)},,,{_field(unit)},{gain:.15g},{offset:.15g},0,{-top},{top},1,1,P"
            )
        lines += [f"{self.nominal_frequency:g}", "1", f"{self.sample_rate:.6f},{self.frames}"]
        lines += [_stamp(self.start_time), _stamp(self.trigger_time)]
        lines += ["BINARY" if top == SHORT else "BINARY32", str(self._stamp_us)]
        # The times are UTC, with no leap second. Quality 0 is a locked clock, and F one that is not reliable.
        lines += ["0,0", "0,0" if self.synced else "F,0"]
        return "".join(f"{line}\r\n" for line in lines).encode()

    def rows(self, at: int, samples: NDArray[Any]) -> bytes:
        """The .dat file's rows from number `at`, for samples of shape (channels, frames). NaN is missing."""
        indices = at + np.arange(samples.shape[1])
        rows = np.empty(len(indices), _row_type(len(self.names), self.full_scale))
        rows["number"] = indices + 1
        rows["stamp"] = np.rint(indices * (1e6 / self.sample_rate / self._stamp_us))
        counts = np.rint((samples - self.offsets[:, None]) / self.gains[:, None])
        rows["values"] = np.where(np.isfinite(samples), counts, -self.full_scale - 1).T
        return rows.tobytes()

    @property
    def _stamp_us(self) -> int:
        """Stamps count microseconds in 32 bits; a longer recording needs a larger step."""
        return max(1, int(np.ceil(self.frames / self.sample_rate * 1e6 / MOST_FRAMES)))


def row_bytes(channels: int, full_scale: int) -> int:
    return _row_type(channels, full_scale).itemsize


def _row_type(channels: int, full_scale: int) -> np.dtype[np.void]:
    value = "<i2" if full_scale == SHORT else "<i4"
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", value, (channels,))])


def write_comtrade(
    stem: Path,
    *,
    station: str,
    names: Sequence[str],
    units: Sequence[str],
    chunks: Sequence[NDArray[Any]],
    sample_rate: float,
    nominal_frequency: float,
    start_time: float,
    trigger_time: float,
    synced: bool = True,
) -> None:
    """Write `chunks`, each of shape (channels, frames), to STEM.dat, then STEM.cfg. Times are Unix seconds.

    The data type is 16-bit BINARY. Each channel's peak takes the whole range,
    and a value that is not finite is marked as missing.
    """
    parts = [
        each[:, at : at + _PART_FRAMES] for each in chunks for at in range(0, each.shape[1], _PART_FRAMES)
    ]
    *starts, frames = accumulate((part.shape[1] for part in parts), initial=0)
    peaks = np.zeros(len(names))
    for part in parts:
        peaks = np.maximum(peaks, np.abs(part).max(axis=1, where=np.isfinite(part), initial=0))
    layout = ComtradeLayout(
        station,
        names,
        units,
        np.where(peaks > 0, peaks / SHORT, 1.0),
        np.zeros(len(names)),
        SHORT,
        frames,
        sample_rate,
        nominal_frequency,
        start_time,
        trigger_time,
        synced,
    )
    with Path(f"{stem}.dat").open("wb") as file:
        file.writelines(map(layout.rows, starts, parts))
    Path(f"{stem}.cfg").write_bytes(layout.cfg())


def _field(text: str) -> str:
    """The format has no quoting, and allows 64 characters."""
    return "".join(char if char.isprintable() and char != "," else " " for char in text)[:64].strip()


def _stamp(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%d/%m/%Y,%H:%M:%S.%f")
