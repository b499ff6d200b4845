"""Reads the numbers in lines of text: quickly where they are plain, cell by cell where they are not."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pqmon.recordings.lines import CutLine
from pqmon.recordings.units import Unit, parse_unit

Floats = NDArray[np.float64]

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,. '])\d{3}((?P=mark)\d{3})*(?P<decimals>[.,]\d+)?", re.ASCII)
_MISSING = re.compile(r"|[-+]?(nan|inf(inity)?|∞)|n/?a|null|none|-+|#\S+", re.IGNORECASE)
_OVERRANGE = 1e30  # instruments write 9.9e37 for a value they could not measure
_FEW_LINES = 32


def parse_number(cell: str, comma_groups: bool = False) -> float:
    """The number in a cell, or NaN. A lone comma is the decimal mark, unless `comma_groups` is set."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not _NUMBER.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if grouped and (comma_groups or grouped["decimals"] or grouped["mark"] != ","):
            text = text.replace(grouped["mark"], "")
        text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(parse_number(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways to say that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def split_amount(cell: str) -> tuple[float, Unit] | None:
    """The number and the unit in a cell such as `-12.5 mV`."""
    found = re.fullmatch(r"(.*\d) ?([^\W\d]{1,2})", cell.strip())
    unit = parse_unit(found[2]) if found else None
    return (parse_number(found[1]), unit) if found and unit and is_number(found[1]) else None


def parse_amount(cell: str) -> float:
    """A cell with a unit, in volts, amperes or seconds."""
    amount = split_amount(cell)
    return amount[0] * amount[1].factor if amount else math.nan


def parse_hex(cell: str) -> float:
    """A two's-complement word of as many bits as the cell has digits for."""
    digits = cell.strip().lower().removeprefix("0x")
    try:
        value, span = int(digits, 16), 16 ** min(len(digits), 16)
        return float(value - span if value >= span // 2 else value)
    except (ValueError, OverflowError):
        return math.nan


def split_cells(line: str, separator: str | None) -> list[str]:
    """`separator` is None for runs of spaces."""
    if '"' in line:
        text = line if separator else line.strip().replace("\t", " ")
        cells = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


@dataclass(frozen=True)
class RowReader:
    separator: str | None
    columns: Sequence[int]
    report: Callable[[int, str], None]
    """Called with the line's number and the fault, for each row that has one."""
    converters: Mapping[int, Callable[[str], float]] = field(default_factory=dict)
    """For the columns that hold something other than decimal numbers. They give NaN for a bad cell."""
    decimal_commas: bool = False
    comma_groups: bool = False
    width: int | None = None
    """How many cells a row has, if a row with more numbers is to count as damaged."""

    def read(self, lines: list[str], first_number: int) -> Floats:
        """One row of `columns` for each line that is not blank, with NaN for each cell that is unusable."""
        cut = bool(lines) and isinstance(lines[-1], CutLine)
        if cut:
            self.report(first_number + len(lines) - 1, "the file ends in the middle of this row")
        rows = self._read(lines[:-1] if cut else lines, first_number)
        rows[np.abs(rows) > _OVERRANGE] = np.nan
        return rows

    def _read(self, lines: list[str], first_number: int) -> Floats:
        if len(lines) <= _FEW_LINES or not any(map(str.strip, lines)):
            rows = [self._read_row(line, number) for number, line in enumerate(lines, first_number)]
            return np.array([row for row in rows if row], np.float64).reshape(-1, len(self.columns))
        try:
            return self._read_plain(lines)
        except ValueError:
            step = max(_FEW_LINES, len(lines) // 16)
            parts = [
                self._read(lines[at : at + step], first_number + at) for at in range(0, len(lines), step)
            ]
            return np.concatenate(parts)

    def _read_plain(self, lines: list[str]) -> Floats:
        # A stray quote would swallow the lines after it.
        is_quoted = '"' in lines[0] and all(line.count('"') % 2 == 0 for line in lines)
        converters: dict[int | str, Callable[[str], float]] = dict(self.converters.items())
        rows = np.loadtxt(
            "\n".join(lines).replace(",", ".").split("\n") if self.decimal_commas else lines,
            delimiter=self.separator,
            usecols=None if len(self.columns) == self.width else self.columns,  # None checks each row's width
            converters=converters,
            comments=None,
            ndmin=2,
            quotechar='"' if is_quoted else None,
        )
        if rows.shape[1] != len(self.columns):
            raise ValueError("the rows have another width")
        return rows

    def _read_row(self, line: str, number: int) -> list[float]:
        cells = split_cells(line, self.separator)
        if not any(cells) or line.startswith(("# ", "```")):
            return []
        is_short = len(cells) <= max(self.columns)
        if is_short or (self.width and len(cells) > self.width and is_number(cells[self.width])):
            self.report(number, f"the row {line[:40]!r} has too {'few' if is_short else 'many'} cells")
            return [math.nan] * len(self.columns)
        row = []
        for column in self.columns:
            convert = self.converters.get(column)
            row.append(convert(cells[column]) if convert else parse_number(cells[column], self.comma_groups))
            if math.isnan(row[-1]):
                self.report(
                    number, f"column {column + 1} holds {cells[column][:40]!r}, which is not a number"
                )
        return row
