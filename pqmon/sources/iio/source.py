"""A converter chip with a Linux IIO driver, through buffered capture."""

import errno
import os
import select
from collections import deque
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.sources import IioSettings
from pqmon.errors import SourceError
from pqmon.sources.base import DENIED_BY_UNIT, READ_TIMEOUT_S, Loss, Source, Traits
from pqmon.sources.framing.counter import Piece, counted_loss
from pqmon.sources.iio.repeats import RepeatCheck
from pqmon.sources.iio.scan import scan_dtype
from pqmon.sources.iio.sysfs import PERMISSION_REMEDY, TIMESTAMP, Element, IioDevice, find_device
from pqmon.stream import Input, StreamInfo

_READ_S = 0.1
_STAMP_JITTER_S = 100e-6  # an interrupt's usual delay
_JUMPS_OF_A_WRONG_RATE = 100
_REPEATS = Loss(
    None,
    "the samples repeat, as the chip converts less often than it is read; "
    "lower source.sample_rate, or use the chip's own trigger or a faster chip",
)


class IioSource(Source):
    traits = Traits(
        starter="device = {device}  # prefer its name in `pqmon devices`\n"
        "# sample_rate = 8000  # by default the rate it is set to\n"
        '# trigger = "pqmon"  # if it has none of its own',
        device_key="device",
        example_device="iio:device0",
        clocked=True,
    )
    live = True

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, IioSettings)
        self._settings = config.source
        self._open: tuple[IioDevice, int] | None = None
        self._ready: deque[Piece] = deque()

    def open(self) -> StreamInfo:
        device = find_device(self._settings)
        self._node = Path(self._settings.dev_directory) / device.path.name
        try:  # first, so that we leave the settings alone if another program is capturing
            self._open = device, os.open(self._node, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            remedies = {
                errno.EACCES: PERMISSION_REMEDY,
                errno.EPERM: DENIED_BY_UNIT,
                errno.EBUSY: "stop the other program that reads it",
            }
            remedy = remedies.get(error.errno or 0, "check that the driver is loaded")
            raise SourceError(f"{self._node} cannot be opened: {error.strerror}; {remedy}") from None
        try:
            self._decoder = ScanDecoder(*device.configure(self._settings))
            device.enable(True)
        except BaseException:
            self.close()
            raise
        return self._decoder.stream

    def read(self) -> Piece | None:
        assert self._open
        descriptor = self._open[1]
        if not self._ready and select.select([descriptor], [], [], READ_TIMEOUT_S)[0]:
            try:
                data = os.read(descriptor, self._decoder.read_bytes)
            except BlockingIOError:
                return None
            except OSError as error:
                raise SourceError(f"{self._node} cannot be read: {error.strerror}") from None
            if not data:
                raise SourceError(f"{self._node} has gone")
            self._ready.extend(self._decoder.feed(data))
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        was_open, self._open = self._open, None
        self._ready.clear()
        if was_open:
            with suppress(SourceError):
                was_open[0].enable(False)
            os.close(was_open[1])


class ScanDecoder:
    """From the device's bytes to volts. The kernel does not report lost scans, but their stamps do."""

    def __init__(self, elements: list[Element], sample_rate: float) -> None:
        self._dtype = scan_dtype({each.name: each.type for each in elements})
        self._signals = [each for each in elements if each.name != TIMESTAMP]
        self._stamped = len(self._signals) < len(elements)
        self.stream = StreamInfo(sample_rate, tuple(part for each in self._signals for part in _inputs(each)))
        self.read_bytes = round(_READ_S * sample_rate) * self._dtype.itemsize
        self._tail = b""
        self._last_stamp: NDArray[Any] | None = None
        self._jumps_in_a_row = 0
        # Floats have no counts to judge a step by.
        limits = [each.type.limits or (0, 0) for each in self._signals for _ in range(each.type.repeat)]
        self._repeats = RepeatCheck(limits, sample_rate)

    def feed(self, data: bytes) -> list[Piece]:
        data = self._tail + data
        scans = np.frombuffer(data, self._dtype, len(data) // self._dtype.itemsize)
        count = max(len(scans) - self._stamped, 0)  # a stamp is judged by the next one, so one scan waits
        self._tail = data[count * self._dtype.itemsize :]
        if count == 0:
            return []
        with np.errstate(invalid="ignore", over="ignore"):  # floats may be anything
            raw = [each.type.decode(scans[each.name][:count]) for each in self._signals]
            values = np.hstack(list(map(_scaled, self._signals, raw)))
            if self._repeats.finds_repeats(np.hstack(raw)):
                self._last_stamp = None
                return [_REPEATS]
        if not self._stamped:
            return [values]
        missing = self._missing_before(scans[TIMESTAMP][:, 0].astype(np.int64))
        self._check_rate(missing)
        pieces: list[Piece] = []
        for start, stop in pairwise(sorted({0, *np.flatnonzero(missing), count})):
            if missing[start]:
                cause = "the IIO time stamps show missing scans"
                pieces.append(counted_loss(int(missing[start]), self.stream.sample_rate, cause))
            pieces.append(values[start:stop])
        return pieces

    def _check_rate(self, missing: NDArray[np.float64]) -> None:
        """A chip that converts its inputs in turn may state the rate of all of them together."""
        self._jumps_in_a_row = self._jumps_in_a_row + len(missing) if missing.all() else 0
        if self._jumps_in_a_row >= _JUMPS_OF_A_WRONG_RATE:
            rate = self.stream.sample_rate
            raise SourceError(
                f"the IIO time stamps show about {rate / (np.median(missing) + 1):.0f} scans a second, not "
                f"{rate:g}; lower source.sample_rate, or choose fewer source.scan_elements"
            )

    def _missing_before(self, stamps_ns: NDArray[np.int64]) -> NDArray[np.float64]:
        """For each scan but the last, how many are missing before it."""
        rate = self.stream.sample_rate
        before = stamps_ns[:1] if self._last_stamp is None else self._last_stamp
        self._last_stamp = stamps_ns[-2:-1]
        periods = np.diff(stamps_ns, prepend=before) * (rate / 1e9)
        # A late interrupt, or one stamp for a whole hardware FIFO, is followed by a short step. No loss is.
        jumped = (periods[:-1] > 1.5 + _STAMP_JITTER_S * rate) & (periods[1:] > 0.5)
        return np.where(jumped, np.round(periods[:-1]) - 1, 0)


def _scaled(element: Element, raw: NDArray[Any]) -> NDArray[np.float64]:
    return (raw.astype(np.float64) + element.offset) * element.scale


def _inputs(element: Element) -> list[Input]:
    levels = None
    if limits := element.type.limits:
        low, high = sorted(_scaled(element, np.array(limits)).tolist())
        levels = low, high
    repeat = element.type.repeat
    names = [element.name] if repeat == 1 else [f"{element.name}.{n}" for n in range(1, repeat + 1)]
    return [Input(name, clip_levels=levels) for name in names]
