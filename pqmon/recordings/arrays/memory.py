"""Samples that are in memory already."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from pqmon.errors import InputError
from pqmon.recordings.base import MAX_INPUTS, Label, Piece, Recording, block_frames, checked_rate
from pqmon.stream import Input, StreamInfo


class ArrayRecording(Recording):
    kind = "array"

    def __init__(self, samples: ArrayLike, sample_rate: float) -> None:
        super().__init__("the array")
        try:
            array = np.asarray(samples)
        except ValueError:
            raise InputError("the array's rows differ in length; use the shape (frames, inputs)") from None
        if array.dtype.kind not in "iuf":
            raise InputError(f"the array holds {array.dtype}; use real numbers")
        self._samples = array[:, None] if array.ndim == 1 else array
        if self._samples.ndim != 2 or not 1 <= self._samples.shape[1] <= min(MAX_INPUTS, max(1, len(array))):
            raise InputError(
                f"the array has the shape {array.shape}; use (frames,) or (frames, inputs), a row a sample"
            )
        self.frames, inputs = self._samples.shape
        self.info = StreamInfo(checked_rate(self.name, sample_rate), (Input(),) * inputs)
        self.labels = (Label(),) * inputs

    def blocks(self) -> Iterator[Piece]:
        size = block_frames(len(self.labels))
        return (self._samples[at : at + size] for at in range(0, len(self._samples), size))
