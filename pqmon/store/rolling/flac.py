"""From raw values to whole counts, and from counts to FLAC and back."""

import math
import os
import tempfile
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from pqmon.dsp.cyclewise import Values

Counts = NDArray[np.int32]

_MOST_STEPS = 2**24 - 1
_NOISE = 2.0**-36  # of the peak: far above float64's rounding, and far below a 24-bit step
_TRIED_VALUES = 2048
_SHIFT = 8  # libsndfile keeps 24 bits at the top of 32


def to_counts(raw: Values) -> tuple[Counts, float, float]:
    """One channel as (counts, zero, step), so that raw = zero + step * counts.

    Sources give a converter's counts as integers, as fractions of full scale, or times a gain. The step is
    found in the values, which serves them all. Values that have none within 24 bits are rounded to the
    finest power of two that spans them. A step of 0 means that all are the same.
    """
    low, high = float(raw.min()), float(raw.max())
    if low == high:
        return np.zeros(len(raw), np.int32), low, 0.0
    noise = _NOISE * max(-low, high)
    tried = np.append(raw[:_TRIED_VALUES], (low, high))
    for _ in range(4):
        step = _common_step(np.unique(tried), noise)
        if step is None:
            break
        zero = low + step * math.ceil(round((high - low) / step) / 2)
        exact = (raw - zero) / step
        counts = np.rint(exact)
        between = np.abs(exact - counts) > noise / step
        if not between.any():
            return counts.astype(np.int32), zero, step
        tried = np.append(tried, raw[between][:_TRIED_VALUES])
    step = 2.0 ** math.ceil(math.log2(max((high - low) / (_MOST_STEPS - 2), 1e-300)))
    zero = step * round((low + high) / 2 / step)
    return np.rint((raw - zero) / step).astype(np.int32), zero, step


def _common_step(levels: Values, noise: float) -> float | None:
    """Euclid's algorithm on the distances between sorted levels."""
    span, distances = float(levels[-1] - levels[0]), np.diff(levels)
    step, rests = span, distances
    while (rests := rests[rests > noise]).size:
        step = float(rests.min())
        if span / step > _MOST_STEPS + 0.5:
            return None
        rests = np.abs(distances - step * np.rint(distances / step))
        rests[rests < step / 1000] = 0  # what the step's own rounding adds up to
    return span / max(float(np.rint(distances / step).sum()), 1.0)


def encode(counts: Counts, sample_rate: float) -> bytes:
    """A whole FLAC stream of counts of shape (channels, frames)."""
    import soundfile  # loads libsndfile, which most runs never need

    rate = 10 * round(sample_rate / 10)  # what FLAC can state; the true rate is kept beside it
    with _memory_file() as file:
        with soundfile.SoundFile(
            file.fileno(), "w", rate, len(counts), "PCM_24", format="FLAC", closefd=False
        ) as sound:
            sound.write(np.left_shift(counts.T, _SHIFT, order="C"))
        file.seek(0)
        return file.read()


def decode(stream: bytes) -> Counts:
    import soundfile

    with _memory_file() as file:
        file.write(stream)
        file.seek(0)
        counts, _ = soundfile.read(file.fileno(), dtype="int32", always_2d=True, closefd=False)
    return np.right_shift(counts.T, _SHIFT, order="C")


def _memory_file() -> BinaryIO:
    """Not a BytesIO: libsndfile would call back into Python, which the page's sandbox forbids."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("flac"), "w+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)
