"""Framing `text`: a line of numbers for each sample. The layout is learned from the first lines."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqmon.config.channel_map import COUNTER
from pqmon.config.sources import MAX_INPUTS, FramingSettings
from pqmon.errors import ConfigError, SourceError
from pqmon.sources.base import Loss
from pqmon.sources.framing.counter import CounterCheck, Piece
from pqmon.sources.framing.run_together import RangeCheck
from pqmon.stream import Input

MAX_LINE_BYTES = 2048

_DECIMAL = rb"[-+]?(?:\d{1,18}(?:\.\d{0,24})?|\.\d{1,24})(?:[eE][-+]?\d{1,2})?"
_HEX = rb"(?:0[xX])?[0-9a-fA-F]{%d,%d}"
_LABEL = re.compile(rb"\b([A-Za-z]\w*) *[:=]")
_SEPARATORS = bytes.maketrans(b",;|:()[]", b" " * 8)
# Where semicolons or tabs part the numbers, a comma between digits is a decimal point.
_OTHER_SEPARATOR = re.compile(rb"\d *[;\t]\s*[-+\w]")
_DECIMAL_COMMA = re.compile(rb"(?<=\d),(?=\d)")
_SPOILT = b"?"
_JUDGED_LINES = 1000
_LEAST_ALIKE = 0.75


class _Line(NamedTuple):
    labels: tuple[bytes, ...]
    fields: list[bytes]


def _split(line: bytes) -> _Line:
    if len(line) > MAX_LINE_BYTES:
        return _Line((), [_SPOILT])
    if b"," in line and _OTHER_SEPARATOR.search(line):
        line = _DECIMAL_COMMA.sub(b".", line)
    labels: tuple[bytes, ...] = ()
    if b":" in line or b"=" in line:
        labels, line = tuple(_LABEL.findall(line)), _LABEL.sub(b" ", line)
    return _Line(labels, line.translate(_SEPARATORS).split())


def are_two_lines(before: bytes, after: bytes) -> bool:
    """Whether the bytes on either side of a datagram's end are whole lines, with no line end between."""
    if not before or before.endswith((b"\n", b"\r")):
        return False
    earlier, later = before.splitlines(), after.splitlines()
    widths = {len(_split(line).fields) for line in earlier[-2:] + later[:2]}
    # The halves of a cut line have fewer fields than a whole one, unless there is just one column.
    return (
        len(widths) == 1 and (widths.pop() > 1 or len(earlier) == len(later) == 1) and b"\n" not in after[-1:]
    )


def _all_match(pattern: bytes, line: _Line) -> bool:
    return all(re.fullmatch(pattern, field) for field in line.fields)


class _Layout:
    """The columns of a good line, and how to read them."""

    def __init__(self, lines: list[_Line], is_hex: bool, hex_bits: int | None) -> None:
        self._labels = lines[0].labels
        columns = list(zip(*(line.fields for line in lines), strict=True))
        self._bits = None
        patterns = [_DECIMAL] * len(columns)
        if is_hex:
            patterns, bits = map(list, zip(*(_hex_column(each, hex_bits) for each in columns), strict=True))
            self._bits = np.array(bits, np.int64)
        self._pattern = re.compile(b" ".join(patterns))

    def inputs(self, count: int) -> tuple[Input, ...]:
        names = [each.decode() for each in self._labels] if len(self._labels) == count else [""] * count
        if self._bits is None:
            return tuple(map(Input, names))
        tops = (2 ** (self._bits - 1)).tolist()
        return tuple(Input(name, clip_levels=(-top, top - 1)) for name, top in zip(names, tops, strict=True))

    def fits(self, line: _Line) -> bool:
        return line.labels == self._labels and self._pattern.fullmatch(b" ".join(line.fields)) is not None

    def numbers(self, lines: list[_Line]) -> NDArray[np.float64]:
        """As they are written, so hex has no sign yet."""
        if self._bits is None:
            return np.array([list(map(float, line.fields)) for line in lines])
        return np.array([[int(field, 16) for field in line.fields] for line in lines], np.float64)

    def signed(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        if self._bits is None:
            return numbers
        top = 2 ** (self._bits - 1)
        return (numbers + top) % (2 * top) - top


def _hex_column(fields: tuple[bytes, ...], hex_bits: int | None) -> tuple[bytes, int]:
    """A column's pattern and word size. Where numbers are padded with zeros, a lost digit shows."""
    digits = [field.lower().removeprefix(b"0x") for field in fields]
    widths = sorted(map(len, digits))
    usual, widest = widths[len(widths) // 2], widths[-1 - len(widths) // 20]
    if usual > 1 and any(each[0] == ord("0") and len(each) == usual for each in digits):
        return _HEX % (usual, usual), hex_bits or 4 * usual
    room = max(4, widest + widest % 2)
    return _HEX % (1, 8 if hex_bits else room), hex_bits or 4 * room


class LineDecoder:
    def __init__(self, settings: FramingSettings, counter: CounterCheck | None = None) -> None:
        self.sample_rate = settings.sample_rate
        self.inputs: tuple[Input, ...] = ()
        self.bytes_per_sample = 0.0
        self._settings = settings
        self._check = counter or CounterCheck(settings.sample_rate, settings.modulus)
        self._tail = _SPOILT  # the port was opened in the middle of a line, for all we know
        self._first_lines: list[bytes] = []
        self._layout: _Layout | None = None
        self._counter: tuple[int, CounterCheck] | None = None
        self._in_good_lines = False
        self._verdicts: Counter[bool] = Counter()

    def feed(self, data: bytes) -> list[Piece]:
        *lines, self._tail = re.split(rb"[\r\n]", self._tail + data)
        if len(self._tail) > MAX_LINE_BYTES:
            self._tail = _SPOILT
        lines = [line for line in lines if line.strip() and not line.startswith(b"#")]
        if self._layout is None:
            lines = self._learn(lines)
        return self._decode(self._layout, list(map(_split, lines))) if self._layout else []

    def _learn(self, lines: list[bytes]) -> list[bytes]:
        """Collect lines until most of the latest agree on a layout, and then give them all back."""
        needed = max(32, round(self.sample_rate / 25))  # two cycles, so hex shows its letters and signs
        self._first_lines = self._first_lines[-2 * needed :] + lines
        latest = self._first_lines[-needed:]
        if not lines or len(latest) < needed:
            return []
        alike, is_hex = self._most_alike(list(map(_split, latest)))
        if len(alike) < _LEAST_ALIKE * needed:
            return []
        self._layout = _Layout(alike, is_hex, self._settings.hex_bits)
        self.inputs = self._layout.inputs(len(alike[0].fields))
        self.bytes_per_sample = sum(map(len, latest)) / needed + 1
        numbers = self._layout.numbers(alike)
        column = self._counter_column(numbers)
        values = np.delete(self._layout.signed(numbers), [] if column is None else column, axis=1)
        self._range = RangeCheck(values, self._settings.clip_levels, may_be_joined=not is_hex)
        if column is not None:
            self._counter = column, self._check
            self.inputs = (*self.inputs[:column], Input(COUNTER), *self.inputs[column + 1 :])
        lines, self._first_lines = self._first_lines, []
        return lines

    def _most_alike(self, lines: list[_Line]) -> tuple[list[_Line], bool]:
        settings = self._settings
        counts = [settings.inputs] if settings.inputs else range(1, MAX_INPUTS + 1)
        lines = [line for line in lines if len(line.fields) in counts]
        decimal = [line for line in lines if _all_match(_DECIMAL, line)]
        hexadecimal = [line for line in lines if _all_match(_HEX % (1, 8), line)]
        is_hex = settings.number_format == "hex"
        if settings.number_format == "auto":  # a few damaged digits do not make it hex
            is_hex = settings.hex_bits is not None or len(hexadecimal) > 1.1 * len(decimal)
        lines = hexadecimal if is_hex else decimal
        shapes = Counter((line.labels, len(line.fields)) for line in lines)
        usual = max(shapes, key=shapes.__getitem__, default=None)
        return [line for line in lines if (line.labels, len(line.fields)) == usual], is_hex

    def _counter_column(self, numbers: NDArray[np.float64]) -> int | None:
        given = self._settings.counter_column
        if given is None:
            rising = np.flatnonzero((np.diff(numbers, axis=0) == 1).mean(axis=0) > 0.7)
            return int(rising[0]) if len(rising) else None
        if given > numbers.shape[1]:
            raise ConfigError(
                f"source.counter_column is {given}; use at most {numbers.shape[1]}, the columns in a line"
            )
        return given - 1 if given else None

    def _decode(self, layout: _Layout, lines: list[_Line]) -> list[Piece]:
        pieces: list[Piece] = []
        for good, numbers in self._runs(layout, lines):
            self._judge(good, len(numbers))
            if good:
                pieces += self._samples(layout, numbers)
            elif self._in_good_lines and self._counter is None:  # a counter tells better what is missing
                pieces.append(Loss(None, f"damaged lines from {self._settings.origin}"))
            self._in_good_lines = good
        return pieces

    def _runs(self, layout: _Layout, lines: list[_Line]) -> Iterator[tuple[bool, NDArray[np.float64]]]:
        """Good and damaged lines by turns, each as a row."""
        for fits, group in groupby(lines, layout.fits):
            run = list(group)
            if not fits:
                yield False, np.empty(len(run))
                continue
            numbers = layout.numbers(run)
            values = layout.signed(numbers)
            sound = self._range.check(
                np.delete(values, self._counter[0], axis=1) if self._counter else values
            )
            for part in np.split(np.arange(len(run)), np.flatnonzero(np.diff(sound)) + 1):
                yield bool(sound[part[0]]), numbers[part]

    def _judge(self, good: bool, lines: int) -> None:
        """Hex that began without a letter was taken for decimal, and the lines that still fit are misread."""
        if good or self._verdicts:  # a banner before the first sample does not count
            self._verdicts[good] += lines
        if self._verdicts.total() >= _JUDGED_LINES:
            if self._verdicts[True] < _LEAST_ALIKE * self._verdicts.total():
                raise SourceError(
                    f"many lines from {self._settings.origin} no longer look like the first ones"
                )
            self._verdicts = Counter({True: 1})

    def _samples(self, layout: _Layout, numbers: NDArray[np.float64]) -> list[Piece]:
        if self._counter is None:
            return [layout.signed(numbers)]
        column, check = self._counter
        counts = numbers[:, column].clip(-(2**53), 2**53).astype(np.int64)
        return check.split(layout.signed(numbers)[:, None, :], counts)
