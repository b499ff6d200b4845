"""Finds the samples and their rate among the variables of a MATLAB or NumPy file."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.arrays.variables import Variables, read_variables
from pqmon.recordings.base import Piece, Recording, block_frames, check_inputs, checked_rate, headed_inputs
from pqmon.recordings.cells import Floats
from pqmon.recordings.decimate import MAX_RAW_RATE, decimated, decimation_of
from pqmon.recordings.text.preamble import INTERVAL_KEY, RATE_KEY
from pqmon.recordings.timing import fit_sample_rate, no_rate, stamped_stream, time_unit_s, unix_time
from pqmon.recordings.units import quantity_of, split_heading
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, StreamInfo

_RATE = re.compile(rf"{RATE_KEY}|f_?s(amp\w*)?|s_?r(ate)?|rate", re.IGNORECASE)
_INTERVAL = re.compile(rf"{INTERVAL_KEY}|t_?s(amp\w*)?|tinterval|xinc|sample_?time", re.IGNORECASE)
_FEWEST_SAMPLES = 16
_MOST_COLUMNS = 64  # a wider matrix is a set of separate recordings
_HEAD = 100_000

Column = tuple[str, NDArray[Any]]


class ArrayFileRecording(Recording):
    def __init__(self, path: Path, kind: str, wanted: Sequence[str], sample_rate: float | None) -> None:
        super().__init__(str(path))
        self.kind = "MATLAB file" if kind == "mat" else "NumPy file"
        variables = read_variables(path, kind, self.leave_out)
        columns, stated = self._choose(variables, wanted)
        axes = [column for column in columns if _is_axis(column)]
        self._values = [column for column in columns if not _is_axis(column)]
        check_inputs(self.name, len(self._values))
        self.frames = len(columns[0][1])

        headings = [(name, split_heading(name.partition(":")[0])[1]) for name, _ in self._values]
        inputs, self.labels, self._factors = headed_inputs(headings)

        self._axis: tuple[NDArray[Any], float] | None = None
        """The times, and the seconds that 1 among them stands for."""
        self._rate, start_time = self._find_timing(axes, sample_rate, stated)
        self._decimation = decimation_of(self._rate)
        self.info = StreamInfo(min(self._rate / self._decimation, MAX_SAMPLE_RATE), inputs, start_time)

    def blocks(self) -> Iterator[Piece]:
        if self._axis is None:
            pieces: Iterator[Piece] = (self._rows(rows) for rows in self._slices())
        else:
            times, unit_s = self._axis
            timed = ((_since_first(times, rows) * unit_s, self._rows(rows)) for rows in self._slices())
            pieces = stamped_stream(self, self._rate, timed)
        return decimated(pieces, self._decimation) if self._decimation > 1 else pieces

    def _slices(self) -> Iterator[slice]:
        frames, size = self.frames or 0, block_frames(len(self._values))
        for at in range(0, frames, size):
            self.progress = min(1.0, (at + size) / frames)
            yield slice(at, at + size)

    def _rows(self, rows: slice) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.column_stack([values[rows] for _, values in self._values]) * self._factors

    def _choose(self, variables: Variables, wanted: Sequence[str]) -> tuple[list[Column], float | None]:
        """The columns of those arrays of one length and rate that must be the signal, and that rate."""
        series = {
            name: each for name, each in variables.items() if max(each.shape, default=0) >= _FEWEST_SAMPLES
        }
        usable = {
            name: each
            for name, each in series.items()
            if each.ndim == 1 or (each.ndim == 2 and min(each.shape) <= _MOST_COLUMNS)
        }
        if not usable:
            raise InputError(
                f"{self.name} has no array that can be a recording{_listed(series, '; it has ')}. Save one "
                f"as real vectors, or as a matrix of up to {_MOST_COLUMNS} channels; of a timeseries or "
                "table, save its numbers"
            )
        if unknown := [name for name in wanted if name not in usable]:
            raise InputError(
                f"{self.name} has no array {unknown[0]!r} of samples{_listed(usable, '; it has ')}"
            )
        alike: defaultdict[tuple[int, float | None], list[Column]] = defaultdict(list)
        rates, keys = _stated_rates(variables), {}
        for name, array in usable.items():
            keys[name] = max(array.shape), _rate_of(name, rates)
            if not wanted or name in wanted or (array.ndim == 1 and _is_axis((name, array))):
                alike[keys[name]] += _columns(name, array)
        quantities = {
            key: {_quantity(column[0]) for column in columns if not _is_axis(column)}
            for key, columns in alike.items()
        }
        likely = (
            [key for key, each in quantities.items() if "voltage" in each]
            or [key for key, each in quantities.items() if each - {"other"}]
            or [key for key, each in quantities.items() if each]
        )
        if len(likely) != 1:
            example = next(
                (name for name, each in usable.items() if not all(map(_is_axis, _columns(name, each)))), None
            )
            if example is None:
                raise InputError(f"{self.name} has times or row numbers, but no samples")
            raise InputError(
                f"{self.name} has arrays of different lengths or rates that could be the "
                f"signal{_listed(usable, ': ')}. Name those of one recording after a colon, with commas "
                f"between, as in {self.name}:{example}"
            )
        (key,) = likely
        others = {name: each for name, each in series.items() if keys.get(name) != key}
        if others and not wanted:
            self.leave_out("arrays", f"Arrays of another length or rate are left out{_listed(others, ': ')}.")
        return alike[key], key[1]

    def _find_timing(
        self, axes: list[Column], given: float | None, stated: float | None
    ) -> tuple[float, float | None]:
        fitted = start_time = None
        for name, times in sorted(axes, key=lambda axis: _quantity(axis[0]) != "time")[:1]:
            per_count = fit_sample_rate(_since_first(times, slice(_HEAD)))
            if not per_count or (per_count == 1 and (stated or _quantity(name) != "time")):
                break  # it only counts the samples
            if times.dtype.kind == "M":
                unit_s, first = 1.0, float((times[0] - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
            else:
                unit, first = split_heading(name)[1], float(times[0])
                head = self._rows(slice(_HEAD))
                unit_s = unit.factor if unit else time_unit_s(self, per_count, first, head)
            fitted = float(f"{per_count / unit_s:.12g}")
            start_time = unix_time(first, unit_s)
            self._axis = None if given else (times, unit_s)
        rate = given or fitted or stated
        if rate is None:
            why = f"it has neither a rising time vector of {self.frames} values nor a number named fs or dt"
            raise no_rate(self, why, self._rows(slice(_HEAD)))
        for other in (fitted, stated):
            if other and abs(other / rate - 1) > 0.001:
                self.warn(
                    "rate", f"The file also gives {other:.6g} samples a second, but {rate:.6g} is used."
                )
        return checked_rate(self.name, rate, MAX_RAW_RATE), start_time


def _columns(name: str, array: NDArray[Any]) -> list[Column]:
    """A matrix's channels are numbered from 1, without a time column among them."""
    if array.ndim == 1:
        return [(name, array)]
    columns = list(array if array.shape[0] < array.shape[1] else array.T)
    axes = [("", each) for each in columns if _is_axis(("", each))]
    values = [each for each in columns if not _is_axis(("", each))]
    return axes + [(f"{name}:{number}" if name else "", each) for number, each in enumerate(values, 1)]


def _quantity(name: str) -> str | None:
    return quantity_of(*split_heading(name))


def _is_axis(column: Column) -> bool:
    """No waveform keeps rising."""
    times = column[1]
    steps = np.diff(_since_first(times, slice(_HEAD)))
    rising = np.count_nonzero(steps > 0)
    return times.dtype.kind == "M" or bool(
        rising > 0.05 * len(steps) and np.count_nonzero(steps < 0) <= 0.0005 * rising
    )


def _since_first(times: NDArray[Any], rows: slice) -> Floats:
    if times.dtype.kind == "M":
        return (times[rows] - times[0]) / np.timedelta64(1, "s")
    wide = np.int64 if times.dtype.kind in "iu" else np.float64  # a float would round Unix nanoseconds
    with np.errstate(invalid="ignore"):
        return (times[rows].astype(wide) - np.nan_to_num(times[:1]).astype(wide)).astype(np.float64)


def _stated_rates(variables: Variables) -> dict[str, float]:
    """By the name of the number that gives each; those that can be a waveform's first."""
    rates = {}
    for name, each in variables.items():
        if each.ndim or each.dtype.kind == "M" or not 0 < each < math.inf:
            continue
        key = name.rpartition(".")[2]
        unit = split_heading(key)[1]
        key, value = (key.rpartition("_")[0], float(each) * unit.factor) if unit else (key, float(each))
        if _RATE.fullmatch(key):
            rates[name] = value
        elif _INTERVAL.fullmatch(key) and value < 1:
            rates[name] = 1 / value
    # A single-precision interval is no more exact.
    return {
        name: float(f"{rates[name]:.7g}")
        for name in sorted(rates, key=lambda name: rates[name] < MIN_SAMPLE_RATE)
    }


def _rate_of(array: str, rates: dict[str, float]) -> float | None:
    """The rate in the array's own struct, or else the nearest to it."""

    def shared_structs(name: str) -> int:
        return sum(name.startswith(array[: dot.end()]) for dot in re.finditer(r"\.", array))

    return rates[max(rates, key=shared_structs)] if rates else None


def _listed(variables: Variables, lead: str) -> str:
    names = [f"{name} ({' × '.join(map(str, each.shape))})".lstrip() for name, each in variables.items()]
    return lead + ", ".join(names[:20]) + " and more" * (len(names) > 20) if names else ""
