"""How long the rolling record's room lasts, and how much it writes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.store.reader import directory_of
from pqmon.store.retention import DAY_S
from pqmon.store.rolling import flac
from pqmon.store.rolling.overview import FACTOR, ROW_FRAMES, row_type
from pqmon.store.rolling.reader import RollingReader
from pqmon.store.rolling.reel import piece_type
from pqmon.store.rolling.shelf import REELS
from pqmon.store.rolling.writer import PIECE_S

_USUAL_BITS = 8  # real mains from 16-bit converters took 4 to 8
_SOME_RATE = 10_000
_REWRITTEN_BYTES_PER_S = 4 * 4096 / 30  # the kernel writes the last block of each growing file again


def describe_budget(config: Config, channels: int, rate: float | None, trial: NDArray[Any] | None) -> str:
    """From the record so far, or else from `trial`, raw samples of shape (frames, channels), or a guess."""
    try:
        bytes_per_s = RollingReader(directory_of(config)).bytes_per_s(channels, rate)
    except OSError:
        bytes_per_s = None
    if bytes_per_s:
        basis = "as measured on the record so far"
    elif rate and trial is not None:
        counts = np.array(
            [flac.to_counts(each)[0] for each in np.nan_to_num(trial.T.astype(float), posinf=0, neginf=0)]
        )
        bits = 8 * len(flac.encode(counts, rate)) / counts.size
        bytes_per_s, basis = _bytes_per_s(channels, rate, bits), f"at this source's {bits:.1f} bits a sample"
    else:
        bytes_per_s = _bytes_per_s(channels, rate or _SOME_RATE, _USUAL_BITS)
        basis = (
            f"at {_USUAL_BITS} bits a sample{'' if rate else f' and {_SOME_RATE} samples a second'}; "
            "a noisy 24-bit input takes twice that, so check again once it has run for a minute"
        )
    room_mb = config.store.waveform_mb
    hours = room_mb * 1e6 * (1 - 1 / REELS) / bytes_per_s / 3600
    daily_gb = (bytes_per_s + _REWRITTEN_BYTES_PER_S) * DAY_S / 1e9
    return f"{room_mb:g} MB hold about {_rough(hours)} hours; writes {_rough(daily_gb)} GB a day ({basis})"


def _bytes_per_s(channels: int, rate: float, bits: float) -> float:
    overview_rows = (rate / ROW_FRAMES + 0.5 / PIECE_S) * FACTOR / (FACTOR - 1)
    tables = overview_rows * row_type(channels).itemsize + piece_type(channels).itemsize / PIECE_S
    return channels * rate * bits / 8 + tables


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
