"""What every kind of recording offers, and the limits that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.units import Heading, quantity_of, twin_quantities
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Input, StreamInfo

MAX_INPUTS = 1024
BLOCK_VALUES = 1 << 17
RATE_REMEDY = "--sample-rate (source.sample_rate in a config)"


@dataclass(frozen=True)
class Hole:
    """Samples are missing between two blocks. `samples` is None if the file does not show how many."""

    samples: int | None
    cause: str


Piece = NDArray[Any] | Hole


@dataclass(frozen=True)
class Label:
    """What a file says about one input, beyond its name and unit."""

    quantity: str | None = None
    """"voltage", "current", "other", or None if the file gives no hint."""
    phase: str = ""
    circuit: str = ""
    primary_ratio: float | None = None
    """For the secondary values of an instrument transformer: what makes them primary."""
    skew_s: float = 0.0
    """How long after the row's time this input was sampled."""


class Recording(ABC):
    """A file that has been recognised. Values are in volts and amperes wherever `info` gives a unit."""

    info: StreamInfo
    labels: tuple[Label, ...]
    kind: str
    frames: int | None = None
    """The number of rows in the file, if that is known without reading them."""
    station: str = ""
    in_full_scale = False
    """True for audio, whose values are fractions of the converter's range."""
    noise_floor = 0.0
    """A voltage under this is hum on a dead input. 0 where a sensor of unknown ratio may come first."""
    is_capture = False
    """True for pqmon's own captures, whose inputs are channels that were scaled already."""
    progress = 0.0
    """How much of the file `blocks` has read, from 0 to 1."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._warnings: dict[str, str] = {}
        self._left_out: dict[str, str] = {}

    @abstractmethod
    def blocks(self) -> Iterator[Piece]:
        """Evenly sampled blocks of shape (frames, inputs), from the start at each call.

        A missing value is NaN, and missing rows are a Hole.
        """

    @property
    def warnings(self) -> list[str]:
        """Damage found and guesses made. Reading may add more."""
        return [*self._warnings.values(), *self.left_out]

    @property
    def left_out(self) -> list[str]:
        """How much of the file, or of what it promises, is not in the blocks and holes."""
        return list(self._left_out.values())

    def leave_out(self, subject: str, message: str) -> None:
        """Call it once the amount is known."""
        self._left_out[subject] = message

    def warn(self, subject: str, message: str) -> None:
        """Keep the first warning on each subject, so that a damaged file cannot fill the memory."""
        self._warnings.setdefault(subject, message)


def headed_inputs(headings: Sequence[Heading]) -> tuple[tuple[Input, ...], tuple[Label, ...], NDArray[Any]]:
    """A table's inputs and labels, and the factors that give their values in volts and amperes."""
    inputs, labels = [], []
    for (name, unit), twin in zip(headings, twin_quantities([name for name, _ in headings]), strict=True):
        quantity = quantity_of(name, unit)
        inputs.append(Input(name, unit.base if unit and unit.base in ("V", "A") else None))
        labels.append(Label(twin if quantity in (None, "time") else quantity))  # "Phase T" is no time
    return tuple(inputs), tuple(labels), np.array([unit.factor if unit else 1.0 for _, unit in headings])


def block_frames(inputs: int) -> int:
    return max(1024, BLOCK_VALUES // inputs)


def check_inputs(name: str, count: int) -> None:
    if not 1 <= count <= MAX_INPUTS:
        raise InputError(f"{name} has {count} inputs; pqmon reads from 1 to {MAX_INPUTS}")


def checked_rate(name: str, sample_rate: float, highest: float = MAX_SAMPLE_RATE) -> float:
    # A rate that was fitted to rounded time stamps may lie a hair beyond a limit.
    if MIN_SAMPLE_RATE * 0.99999 <= sample_rate <= highest * 1.00001:
        return min(max(float(sample_rate), MIN_SAMPLE_RATE), highest)
    if sample_rate > highest:
        raise InputError(
            f"{name} has {sample_rate:,.0f} samples a second, and the limit is {highest:,.0f}; "
            "record or export it at a lower rate"
        )
    raise InputError(
        f"{name} has {sample_rate:.6g} samples a second, so it is a log of readings and not a waveform, "
        f"which takes at least {MIN_SAMPLE_RATE:.0f}. pqmon needs the samples themselves, not RMS or phasor "
        f"readings. If that rate is wrong, give {RATE_REMEDY}"
    )
