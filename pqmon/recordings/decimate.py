"""Filters an oscilloscope's samples down to a rate that the analyzer takes."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pqmon.recordings.base import Hole, Piece
from pqmon.recordings.cells import Floats
from pqmon.stream import MAX_SAMPLE_RATE

_REACH = 10  # of resample_poly's filter to each side, in output samples

MAX_RAW_RATE = 100e6


def decimation_of(rate: float) -> int:
    return math.ceil(rate / MAX_SAMPLE_RATE / 1.00001)


def decimated(pieces: Iterable[Piece], factor: int) -> Iterator[Piece]:
    """Every `factor`th sample of the band-limited stream, from the first."""
    margin = _REACH * factor
    held: Floats | None = None
    done = 0  # how many of the output samples of `held` have been given
    for piece in pieces:
        if isinstance(piece, Hole):
            if held is not None:
                yield _filtered(held, factor)[done:]
            yield Hole(piece.samples and max(1, round(piece.samples / factor)), piece.cause)
            held, done = None, 0
            continue
        held = piece if held is None else np.concatenate([held, piece])
        if len(held) >= 3 * margin:
            settled = len(held) // factor - _REACH
            yield _filtered(held, factor)[done:settled]
            held, done = held[settled * factor - margin :], _REACH
    if held is not None:
        yield _filtered(held, factor)[done:]


def _filtered(rows: Floats, factor: int) -> Floats:
    from scipy.signal import resample_poly  # slow to import, and few files need it

    return resample_poly(rows, 1, factor, window=("kaiser", 8.0), padtype="edge")
