"""Streams the samples of a COMTRADE recording: a .cfg with its .dat, or a .cff."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqmon.errors import InputError
from pqmon.recordings.base import RATE_REMEDY, Piece, Recording, block_frames, checked_rate
from pqmon.recordings.cells import Floats, RowReader, parse_number
from pqmon.recordings.comtrade.cfg import DATA_TYPES, parse_cfg, sections
from pqmon.recordings.comtrade.write import DEVICE
from pqmon.recordings.lines import guess_encoding, line_chunks, split_lines
from pqmon.recordings.survey import MAINS_HZ, strongest_hz
from pqmon.recordings.timing import even_stream, find_jumps, fit_sample_rate, stamped_stream
from pqmon.stream import MIN_SAMPLE_RATE, StreamInfo

MAX_CFG_BYTES = 4 << 20
_SECTION = re.compile(
    rb"(?:-+|(?<![^\r\n]))[ \t]*file[ _]?type[ \t:=]*([a-z]{3})[^\r\n]*\r?\n", re.IGNORECASE
)
_TEXT_ROWS = re.compile(rb"( *\d+ *,[-+\d.eE, \t]+[\r\n]+){3}")
_LONGEST_SKIP = 1000  # of sample numbers that are still in order
_NUMBER, _STAMP, _VALUES = 0, 1, slice(2, None)


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in any letter case."""
    likely = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if likely.is_file():
        return likely
    return next((each for each in path.parent.iterdir() if each.name.lower() == likely.name.lower()), None)


class ComtradeRecording(Recording):
    noise_floor = 0.1  # even a low-power voltage sensor gives more

    def __init__(self, path: Path, sample_rate: float | None) -> None:
        super().__init__(str(path))
        text, self._data_path, self._offset = _locate(path)
        cfg = self._cfg = parse_cfg(self.name, split_lines(text.decode(guess_encoding(text), "replace")))
        if (data_type := self._true_data_type()) != cfg.data_type:
            self.warn("type", f"The data is {data_type}, and not the stated {cfg.data_type}. It is read so.")
            cfg = self._cfg = replace(cfg, data_type=data_type)
        self.kind = f"COMTRADE {cfg.revision} {cfg.data_type}"
        self.station, self.is_capture = cfg.station, cfg.device == DEVICE
        self.labels = tuple(analog.label for analog in cfg.analogs)
        self._sections = sections(cfg.rates, self._count_rows)
        self.frames = max(0, self._sections[-1][1]) or None
        if cfg.start_time is None:
            self.warn("start", "The start time is missing or is no date, so times count from 0.")

        self._rate_given = sample_rate is not None
        self._by_stamps = not self._rate_given and not all(rate > 0 for rate, _ in self._sections)
        if not self._rate_given:
            first = next(self._tables(), np.empty((0, 2)))
            if not self._by_stamps:
                self._compare_rates(first[: self._sections[0][1] or None])
            if self._by_stamps and not (sample_rate := fit_sample_rate(first[:, _STAMP] * cfg.stamp_s)):
                raise InputError(
                    f"{path} has neither a sample rate nor usable time stamps; give {RATE_REMEDY}"
                )
        rate = checked_rate(self.name, sample_rate or max(rate for rate, _ in self._sections))
        self.info = StreamInfo(rate, tuple(analog.input for analog in cfg.analogs), cfg.start_time)

    def blocks(self) -> Iterator[Piece]:
        if self._rate_given:
            return (table[:, _VALUES] for table in self._tables())
        if self._by_stamps:
            chunks = ((each[:, _STAMP] * self._cfg.stamp_s, each[:, _VALUES]) for each in self._tables())
            return stamped_stream(self, self.info.sample_rate, chunks)
        return even_stream(self, self.info.sample_rate, self._steps_from_rates())

    def _true_data_type(self) -> str:
        """The stated type, unless the first rows are plainly of another."""
        stated = self._cfg.data_type
        with self._data_path.open("rb") as file:
            file.seek(self._offset)
            head = file.read(65_536)
        if _TEXT_ROWS.match(head):
            return "ASCII"
        for data_type in (stated, "BINARY", "BINARY32"):
            if value_type := DATA_TYPES[data_type]:
                layout = self._row_layout(value_type)
                rows = np.frombuffer(head, layout, len(head) // layout.itemsize)
                if len(rows) > 8 and np.mean(np.diff(rows["head"][:, _NUMBER]) == 1) > 0.9:
                    return data_type if data_type == "BINARY" else _wide_type(rows["values"], data_type)
        return stated

    def _compare_rates(self, first: Floats) -> None:
        """Some files state their rate in kHz or for each cycle. Others' stamps are in another unit."""
        stated, stamped = self._sections[0][0], fit_sample_rate(first[:, _STAMP] * self._cfg.stamp_s) or 0.0
        if max(self._sections)[0] < MIN_SAMPLE_RATE * 0.99999 < stamped and any(
            MAINS_HZ[0] < (strongest_hz(each, stamped) or 0) < MAINS_HZ[1] for each in first[:, _VALUES].T
        ):
            self._by_stamps = True
            self.warn(
                "rate",
                f"The stated rate is {stated:.6g} a second, but the time stamps' {stamped:.6g} is used.",
            )
        elif stamped and 0.02 < abs(np.log(stamped / stated)) < 2:
            self.warn(
                "rate",
                f"The time stamps give {stamped:.6g} samples a second, but the stated {stated:.6g} is used. "
                f"If they are right, give --sample-rate {stamped:.6g}.",
            )

    def _steps_from_rates(self) -> Iterator[tuple[Floats, NDArray[np.bool_], Floats]]:
        """The stated rates set the steps. Time stamps and sample numbers only show where rows are missing."""
        rate = self.info.sample_rate
        rates, ends = map(np.array, zip(*self._sections, strict=True))
        done, skipped, slow_s, last = 0, 0.0, 0.0, None
        for table in self._tables():
            rows = np.arange(done - 1, done + len(table))
            own_rates = rates[np.searchsorted(ends[:-1], rows, side="right")]
            counts = np.diff(table[:, :2], axis=0, prepend=table[:1, :2] if last is None else last)
            done, last = done + len(table), table[-1:, :2]
            stamped = counts[:, _STAMP] * self._cfg.stamp_s * rate
            steps, holes = _checked_steps(rate / own_rates, stamped, counts[:, _NUMBER])

            # Long recordings have slow sections of RMS values, which would read as an interruption.
            fast = own_rates[1:] >= MIN_SAMPLE_RATE * 0.99999
            if skipped or not fast.all():
                slow_s += float(steps[~fast].sum()) / rate
                passed = skipped + np.cumsum(np.where(fast, 0, steps))
                before = np.diff(passed[fast], prepend=0)
                skipped = passed[-1] - before.sum()
                steps, holes, table = steps[fast] + before, holes[fast] | (before > 0), table[fast]
            if len(table):
                yield steps, holes, table[:, _VALUES]
        if slow_s:
            self.leave_out(
                "slow",
                f"Sections with under {MIN_SAMPLE_RATE:.0f} samples a second are left out: {slow_s:.3g} s "
                "in all.",
            )

    def _tables(self) -> Iterator[Floats]:
        """Rows of sample number, time stamp and scaled values."""
        gains, offsets = np.array([(analog.gain, analog.offset) for analog in self._cfg.analogs]).T
        value_type = DATA_TYPES[self._cfg.data_type]
        done, stray, last = 0, 0, np.full((1, 2), np.nan)
        for table in self._binary_tables(value_type) if value_type else self._ascii_tables():
            # Past the stated count, rows are samples while their numbers go on, in 16 bits, or their stamps.
            beyond = done + np.arange(len(table)) >= (self.frames or np.inf)
            numbered, stamped = np.diff(table[:, :2], axis=0, prepend=last).T
            in_time = (stamped > 0) & (stamped * self._cfg.stamp_s < 1.5 / MIN_SAMPLE_RATE)
            breaks = beyond & (numbered % 65_536 > _LONGEST_SKIP) & ~in_time
            breaks |= beyond & ~np.isfinite(table[:, _VALUES]).any(axis=1) & np.isnan(table[:, _NUMBER])
            count = 0 if stray else int(breaks.argmax()) if breaks.any() else len(table)
            stray += int(np.isfinite(table[count:, _VALUES]).any(axis=1).sum())
            if count:
                table, done, last = table[:count], done + count, table[count - 1 : count, :2]
                table[:, _VALUES] = table[:, _VALUES] * gains + offsets
                yield table
        if self.frames and done > self.frames:
            self.warn(
                "length", f"The data has {done} samples, and not the stated {self.frames}. All are read."
            )
        elif done < (self.frames or 0):
            self.leave_out("length", f"The file is cut short: it holds {done} of its {self.frames} samples.")
        if stray:
            self.leave_out(
                "stray", f"After sample {done}, {stray} rows are not numbered on from it, and are left out."
            )

    def _count_rows(self) -> int:
        if value_type := DATA_TYPES[self._cfg.data_type]:
            return (self._data_path.stat().st_size - self._offset) // self._row_layout(value_type).itemsize
        return sum("," in line for lines, _ in self._line_chunks() for line in lines)

    def _line_chunks(self) -> Iterator[tuple[list[str], float]]:
        with self._data_path.open("rb") as file:
            encoding = "latin-1" if self._offset else guess_encoding(file.read(4096))
        return line_chunks(self._data_path, encoding, self._offset, self._stops_early)

    def _row_layout(self, value_type: str) -> np.dtype[np.void]:
        analogs, words = len(self._cfg.analogs), -(-self._cfg.digital_count // 16)
        return np.dtype([("head", "<u4", (2,)), ("values", value_type, (analogs,)), ("", "<u2", (words,))])

    def _ascii_tables(self) -> Iterator[Floats]:
        def report(line: int, fault: str) -> None:
            self.warn("cell", f"Data line {line}: {fault}. Missing values count as gaps.")

        analogs = self._cfg.analogs
        # 99999 marks a missing value, except where a channel's range goes beyond it.
        marked = np.array([self._cfg.revision > 1991 and not analog.highest > 99_999 for analog in analogs])
        number = 1
        for lines, progress in self._line_chunks():
            self.progress = progress
            unstamped = any(re.match(r"[^,]*,\s*,", line) for line in lines[:3])
            reader = RowReader(",", range(2 + len(analogs)), report, {_STAMP: _no_stamp} if unstamped else {})
            table = reader.read(lines, number)
            number += len(lines)
            table[:, _VALUES][(table[:, _VALUES] == 99_999) & marked] = np.nan
            if self.progress == 1 and len(table) and np.isnan(table[-1]).all():
                table = table[:-1]
            if len(table):
                yield table

    def _stops_early(self, last_line: str, _before: list[str]) -> bool:
        return parse_number(last_line.partition(",")[0]) < (self.frames or 0) - 1

    def _binary_tables(self, value_type: str) -> Iterator[Floats]:
        analogs, layout = self._cfg.analogs, self._row_layout(value_type)
        size = self._data_path.stat().st_size
        with self._data_path.open("rb") as file:
            file.seek(self._offset)
            while len(data := file.read(block_frames(len(analogs)) * layout.itemsize)) >= layout.itemsize:
                rows = np.frombuffer(data, layout, len(data) // layout.itemsize)
                self._check_numbers(rows["head"][:, _NUMBER])
                table = np.empty((len(rows), 2 + len(analogs)))
                with np.errstate(invalid="ignore"):  # damaged floats may be signalling NaNs
                    table[:, :2], table[:, _VALUES] = rows["head"], rows["values"]
                table[rows["head"][:, _STAMP] == 0xFFFF_FFFF, _STAMP] = np.nan
                table[:, _VALUES][self._missing(rows["values"])] = np.nan
                self.progress = file.tell() / size
                # After a power cut, a file can end in zeros that were never samples.
                count = -(-len(data.rstrip(b"\0")) // layout.itemsize)
                if 0 < count < len(table) and table[count - 1, _NUMBER] < (self.frames or 0) - 1:
                    count -= 1  # the zeros may begin inside this row
                if count:
                    yield table[:count]

    def _check_numbers(self, numbers: NDArray[np.uint32]) -> None:
        steps = np.diff(numbers.astype(np.int64))
        if len(steps) > 8 and np.mean(np.abs(steps) <= _LONGEST_SKIP) < 0.5:
            raise InputError(
                f"{self._data_path} does not fit {self.name}: its rows are not numbered in order. "
                "Check that the two belong together, and the channel counts and data type"
            )

    def _missing(self, values: np.ndarray) -> NDArray[np.bool_]:
        if values.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                return ~(np.abs(values) < 1e30)
        marker = np.iinfo(values.dtype).min
        missing = values == marker
        # Where the marker is inside the stated range, a wave may also run into it at its trough.
        for column in np.flatnonzero(missing.any(axis=0)):
            known, marked = np.flatnonzero(~missing[:, column]), np.flatnonzero(missing[:, column])
            if len(known) and self._cfg.analogs[column].lowest <= marker:
                beside = known[
                    np.clip(np.searchsorted(known, marked) + np.array([[-1], [0]]), 0, len(known) - 1)
                ]
                missing[marked, column] = (values[beside, column] > marker // 2).any(axis=0)
        return missing


def _wide_type(values: np.ndarray, likely: str) -> str:
    """Counts that are read as floats have absurd sizes, and floats have none."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values.view("<i4") != 0].view("<f4"))
        sane = np.mean((sizes > 1e-12) & (sizes < 1e12)) if len(sizes) else 0.5
        counts = np.mean(~(sizes > 1e-30)) if len(sizes) else 0
    return "FLOAT32" if sane > 0.99 else "BINARY32" if counts > 0.99 and (sizes > 0).any() else likely


def _checked_steps(stated: Floats, stamped: Floats, numbered: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The step before each row, and whether it is a hole. `stated` begins with the row before these."""
    earlier, steps = stated[:-1], stated[1:]
    longer = np.maximum(earlier, steps)
    holes = np.zeros(len(steps), np.bool_)
    for seen in (stamped, numbered * steps):
        ratios = (seen / steps)[np.isfinite(seen) & ~holes]
        if not len(ratios) or abs(np.median(ratios) - 1) > 0.25:
            continue  # this column is not kept properly
        # At a change of rate, recorders disagree on which rate the step has.
        at_old_rate = (np.abs(seen - earlier) < 0.1 * np.abs(steps - earlier)) & ~holes
        found = find_jumps(np.nan_to_num(seen / longer), 1.0) & (seen > 0) & ~holes
        steps, holes = np.where(found, seen, np.where(at_old_rate, earlier, steps)), holes | found
    return steps, holes


def _no_stamp(_cell: str) -> float:
    return np.nan


def _locate(path: Path) -> tuple[bytes, Path, int]:
    """The configuration's text, the file that holds the data, and the data's offset in it."""
    with path.open("rb") as file:
        head = file.read(MAX_CFG_BYTES + 1)
    if path.suffix.lower() == ".cff":
        text, last = b"", None
        for section in _SECTION.finditer(head):
            if last and last[1].upper() == b"CFG":
                text = head[last.end() : section.start()]
            if text and section[1].upper() == b"DAT":
                return text, path, section.end()
            last = section
        raise InputError(f"{path} lacks a CFG or a DAT section in its first {MAX_CFG_BYTES >> 20} MB")
    if len(head) > MAX_CFG_BYTES:
        raise InputError(f"{path} is over {MAX_CFG_BYTES >> 20} MB, the limit for a COMTRADE configuration")
    data_path = sibling(path, ".dat")
    if data_path is None:
        raise InputError(
            f"{path} only describes a recording; put {path.stem}.dat, which has the samples, beside it"
        )
    return head, data_path, 0
