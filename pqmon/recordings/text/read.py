"""CSV and other tables of text, as oscilloscopes, loggers and spreadsheets save them."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pqmon.errors import InputError
from pqmon.recordings.base import Hole, Piece, Recording, checked_rate, headed_inputs
from pqmon.recordings.cells import Floats, RowReader, is_number, parse_amount, parse_hex, split_cells
from pqmon.recordings.dates import DAY_S, Day, parse_clock, parse_day
from pqmon.recordings.decimate import MAX_RAW_RATE, decimated, decimation_of
from pqmon.recordings.lines import line_chunks
from pqmon.recordings.text.layout import VALUE_KINDS, Column, find_layout
from pqmon.recordings.timing import fit_sample_rate, no_rate, stamped_stream, time_unit_s, unix_time
from pqmon.recordings.units import quantity_of
from pqmon.stream import MAX_SAMPLE_RATE, StreamInfo

_TIMING_CHUNKS = 3
_FOOTER_ROWS = 10


class TextRecording(Recording):
    kind = "text table"

    def __init__(self, path: Path, sample_rate: float | None, encoding: str) -> None:
        super().__init__(str(path))
        self._path, self._encoding = path, encoding
        lines, _ = next(line_chunks(path, encoding), ([""], 1.0))
        layout = self._layout = find_layout(self.name, lines)
        above = (split_cells(line, layout.separator) for line in lines[: layout.first_line])
        if (count := sum(bool(row) and all(map(is_number, row)) for row in above)) > _FOOTER_ROWS:
            self.leave_out(
                "above",
                f"{count} rows of numbers before line {layout.first_line + 1} do not fit the table, and are "
                "left out.",
            )
        clock = next((column for column in layout.columns if column.kind == "clock"), None)
        self._columns = [column for column in layout.columns if column.kind in VALUE_KINDS or column is clock]
        self._minute: tuple[str | None, int] = None, 0
        """The latest stamp's text up to its seconds, and that minute's start."""
        self._wrap_s = DAY_S
        self._day = self._first_day(lines[layout.first_line :], clock) if clock else None
        head = np.concatenate(
            list(islice(self._tables(), _TIMING_CHUNKS)) or [np.empty((0, len(self._columns)))]
        )
        if len(head) < 3:
            raise InputError(
                f"{path} has only {len(head)} rows of numbers; pqmon needs one row for each sample"
            )

        axes = [
            at for at, column in enumerate(self._columns) if column is clock or _is_axis(column, head[:, at])
        ]
        self._values = [at for at in range(len(self._columns)) if at not in axes]
        if not self._values:
            raise InputError(f"{path} has a column of times or row numbers, but none of samples")
        self._axis: int | None = None
        """The column that tells each row's time."""
        self._axis_s = 1.0
        self._modulus: float | None = self._wrap_s if clock and not self._dates_count else None
        rate, start_time = self._find_timing(head, axes, sample_rate)

        values = layout.preamble.completed(
            [(each.name, each.unit) for at, each in enumerate(self._columns) if at not in axes]
        )
        inputs, self.labels, self._factors = headed_inputs(values)
        self._rate, self._decimation = rate, decimation_of(rate)
        self.info = StreamInfo(min(rate / self._decimation, MAX_SAMPLE_RATE), inputs, start_time)
        if self._decimation > 1:
            self.kind += f" (filtered down from {rate:,.0f} samples a second)"

    def blocks(self) -> Iterator[Piece]:
        if self._axis is None:
            pieces: Iterator[Piece] = (table[:, self._values] * self._factors for table in self._tables())
        else:
            pieces = stamped_stream(self, self._rate, self._timed_rows(self._axis))
        pieces = _without_footer(self, pieces)
        return decimated(pieces, self._decimation) if self._decimation > 1 else pieces

    def _find_timing(self, head: Floats, axes: list[int], given: float | None) -> tuple[float, float | None]:
        """Choose the column that tells the time; give the sample rate and the start time."""
        timed = [at for at in axes if not _counts_rows(self._columns[at], head[:, at])]
        timed.sort(key=lambda at: (self._columns[at].kind != "clock", _quantity(self._columns[at]) != "time"))
        start_time, fitted = None, None
        for at in timed:
            column, times = self._columns[at], head[np.isfinite(head[:, at]), at]
            steps = np.diff(times)
            if not fitted and np.sum(steps < 0) > 10 * (1 + np.sum(steps > 0)):
                raise InputError(f"{self.name} has a time column that runs backwards; sort it, oldest first")
            per_count = fit_sample_rate(_unwrapped(times, self._modulus))
            unit_s = self._time_unit(column, per_count, times, head[:, self._values])
            if start_time is None and column.kind == "clock" and self._day and len(times):
                start_time = self._day.start + float(times[0])
            elif start_time is None and len(times):
                start_time = unix_time(float(times[0]), unit_s)
            if per_count and fitted is None:
                fitted = float(f"{per_count / unit_s:.12g}")
                self._axis, self._axis_s = (None if given else at), unit_s
                self._modulus = self._modulus if column.kind == "clock" else None
        if fitted and given and abs(fitted / given - 1) > 0.001:
            self.warn(
                "rate", f"The time column gives {fitted:.6g} samples a second, but {given:g} is used as told."
            )

        rate = given or fitted or self._layout.preamble.sample_rate()
        if rate is None:
            why = "its time column does not advance" if timed else "it has no time column"
            raise no_rate(self, why, head[:, self._values])
        rate = checked_rate(self.name, rate, MAX_RAW_RATE)
        if self._axis is None:
            self._follow_counter(head, [at for at in axes if at not in timed], rate)
        return rate, start_time

    def _time_unit(
        self, column: Column, rows_per_count: float | None, times: Floats, values: Floats
    ) -> float:
        if column.unit:
            return column.unit.factor
        if column.kind == "clock" or not rows_per_count:
            return 1.0
        return time_unit_s(self, rows_per_count, float(times[0]), values)

    def _follow_counter(self, head: Floats, row_numbers: list[int], rate: float) -> None:
        """Let row numbers, or a first column that counts round and round, show where rows are missing."""
        counts = head[np.isfinite(head[:, 0]), 0]
        modulus = float(np.ptp(counts)) + 1 if len(counts) else 0
        if row_numbers:
            self._axis, self._modulus = row_numbers[0], None
        elif len(self._values) > 1 and modulus >= 4 and np.mean(np.diff(counts) % modulus == 1) > 0.95:
            self._axis, self._modulus = 0, modulus
        self._axis_s = 1 / rate

    def _timed_rows(self, axis: int) -> Iterator[tuple[Floats, Floats]]:
        last: tuple[float, float] | None = None  # the latest count, as written and unwrapped
        undated = 0
        for table in self._tables():
            dated = np.isfinite(table[:, axis])
            undated += int(np.isfinite(table[~dated]).any(axis=1).sum())
            table = table[dated]
            if len(table):
                counts = table[:, axis]
                written, unwrapped = last or (counts[0], 0.0)
                elapsed = _unwrapped(np.concatenate([[written], counts]), self._modulus)[1:] + unwrapped
                last = counts[-1], elapsed[-1]
                yield elapsed * self._axis_s, table[:, self._values] * self._factors
        if undated:
            self.leave_out("undated", f"Rows without a readable time are left out: {undated}.")

    def _tables(self) -> Iterator[Floats]:
        def report(line: int, fault: str) -> None:
            self.warn("cell", f"Line {line}: {fault}. Missing values count as gaps.")

        layout = self._layout
        special: dict[str, Callable[[str], float]] = {
            "amount": parse_amount,
            "hex": parse_hex,
            "clock": self._seconds,
        }
        converters = {
            column.index: special[column.kind] for column in self._columns if column.kind in special
        }
        indices = [column.index for column in self._columns]
        reader = RowReader(
            layout.separator,
            indices,
            report,
            converters,
            layout.decimal_commas,
            layout.comma_groups,
            layout.width,
        )
        skip, number = layout.first_line, 1
        for lines, progress in line_chunks(self._path, self._encoding):
            self.progress = progress
            yield reader.read(lines[skip:], number + skip)
            skip, number = 0, number + len(lines)

    def _first_day(self, lines: list[str], clock: Column) -> Day | None:
        """The first row's date, from its time stamp or from a column of dates."""
        for cells in (split_cells(line, self._layout.separator) for line in lines[:20]):
            stamp = parse_clock(cells[clock.index]) if clock.index < len(cells) else None
            if stamp:
                if cells[clock.index].count(":") == 1:  # a spreadsheet's mm:ss.0, which drops the hour
                    self._wrap_s = 3600
                dates = [
                    each.index
                    for each in self._layout.columns
                    if each.kind == "day" and each.index < len(cells)
                ]
                day = stamp.day or (parse_day(cells[dates[0]]) if dates else None)
                if day and day.ambiguous:
                    self.warn(
                        "date",
                        "The date is ambiguous (day or month first); taken as "
                        f"{np.datetime64(day.start, 's')!s:.10}. Give --start-time if that is wrong.",
                    )
                return day
        return None

    @property
    def _dates_count(self) -> bool:
        """Whether each stamp's date can be trusted. If not, a time that falls back has passed midnight."""
        has_own_column = any(column.kind == "day" for column in self._layout.columns)
        return self._day is not None and not self._day.ambiguous and not has_own_column

    def _seconds(self, cell: str) -> float:
        minute, _, second = cell.rpartition(":")
        if minute == self._minute[0] and second.replace(".", "", 1).isdecimal():
            return self._minute[1] + float(second)  # nearly every row takes this short cut
        stamp = parse_clock(cell)
        if stamp is None:
            return math.nan
        seconds = stamp.seconds + (stamp.day.start - self._day.start if stamp.day and self._day else 0)
        if "." in second and second.replace(".", "", 1).isdecimal():
            self._minute = minute, round(seconds - float(second))
        return seconds


def _without_footer(recording: Recording, pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Unreadable rows are a hole between samples, but only a footer after the last."""
    pending: Hole | None = None
    for piece in pieces:
        if isinstance(piece, Hole):
            pending = _joined(pending, piece)
            continue
        end = len(piece)
        if end and not np.isfinite(piece[-1]).any():
            end = int(np.flatnonzero(np.isfinite(piece).any(axis=1)).max(initial=-1)) + 1
        if end:
            if pending:
                yield pending
            yield piece[:end]
            pending = None
        if end < len(piece):
            pending = _joined(pending, Hole(len(piece) - end, "the recording has unreadable rows here"))
    if pending and (pending.samples or 0) > _FOOTER_ROWS:
        recording.leave_out(
            "footer", f"The last {pending.samples} rows have no readable values, and are left out."
        )


def _joined(first: Hole | None, second: Hole) -> Hole:
    if first is None:
        return second
    return Hole(first.samples and second.samples and first.samples + second.samples, first.cause)


def _quantity(column: Column) -> str | None:
    return quantity_of(column.name, column.unit)


def _is_axis(column: Column, values: Floats) -> bool:
    """Whether a column holds times or row numbers. No waveform keeps rising, or falling."""
    steps = np.diff(values[np.isfinite(values)])
    rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if _quantity(column) == "time":
        return bool(falling <= 0.1 * rising or rising <= 0.1 * falling)
    is_signal = _quantity(column) is not None or column.kind == "hex"
    keeps_rising = rising > 0.05 * len(steps) and falling <= 0.0005 * rising
    return bool(not is_signal and (keeps_rising or falling == len(steps) > 0))


def _counts_rows(column: Column, values: Floats) -> bool:
    return (
        column.kind != "clock" and _quantity(column) != "time" and bool(np.mean(np.diff(values) == 1) > 0.9)
    )


def _unwrapped(counts: Floats, modulus: float | None) -> Floats:
    """Counts from the first, carried over each wrap. A step back of under 0.1 % of a turn stays one."""
    elapsed = counts - counts[:1]
    if modulus is None or not len(counts):
        return elapsed
    turns = np.floor(np.diff(counts) / modulus + 0.001)
    return elapsed - modulus * np.concatenate([[0], np.cumsum(turns)])
