"""Finds the table in a text file: its separator, where it starts, and what kind each column is."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pqmon.errors import InputError
from pqmon.recordings.base import check_inputs
from pqmon.recordings.cells import is_missing, is_number, split_amount, split_cells
from pqmon.recordings.dates import parse_clock, parse_day
from pqmon.recordings.text.preamble import Preamble
from pqmon.recordings.units import Unit

_SEPARATORS = (";", "\t", "|", ",", None)
VALUE_KINDS = ("number", "amount", "hex")
_SAMPLE_LINES = 200
_HEX_WORD = re.compile(r"(0x)?[0-9a-f]{2,8}", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    index: int
    kind: str
    """Number, amount (a number with its unit), hex, clock (a time of day, perhaps with a date) or day."""
    name: str
    unit: Unit | None


@dataclass(frozen=True)
class TableLayout:
    separator: str | None
    first_line: int
    """The index of the first line of data."""
    width: int
    columns: tuple[Column, ...]
    decimal_commas: bool
    comma_groups: bool
    preamble: Preamble


def find_layout(name: str, lines: list[str]) -> TableLayout:
    """Judge by the last of the file's first `lines`, which are past any preamble."""
    sample = [line for line in lines[-50 * _SAMPLE_LINES :] if re.search(r"\d", line)][-_SAMPLE_LINES:]
    separator = _find_separator(sample, lines[0])
    rows = [split_cells(line, separator) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    rows = [row for row in rows if len(row) == width]
    kinds = _column_kinds(rows[:: 1 + width // 20], width)
    if not any(kind in VALUE_KINDS for kind in kinds.values()):
        raise InputError(f"{name} has no rows of numbers; pqmon needs one row for each sample")
    if len(rows) < 10 and len(kinds) > 64:
        raise InputError(
            f"{name} has {len(kinds)} columns and hardly any rows; "
            "transpose it, so that it has one row for each sample and one column for each input"
        )
    check_inputs(name, len(kinds))

    first = _first_data_line(lines, separator, kinds, rows[len(rows) // 2])
    preamble = Preamble(lines[max(0, first - 500) : first], lines[first : first + 30], separator)
    headings = preamble.headings(list(kinds), width, _has_row_numbers(rows))
    for index, kind in kinds.items():
        if kind == "amount":
            unit = next(amount[1] for row in rows if (amount := split_amount(row[index])))
            headings[index] = headings[index][0], Unit(unit.base, 1.0)
    numbers = [row[index] for row in rows for index in kinds if kinds[index] == "number"]
    comma_groups = any(re.search(r",\d{3}[.,]", cell) for cell in numbers)
    return TableLayout(
        separator,
        first,
        width,
        tuple(Column(index, kind, *headings[index]) for index, kind in kinds.items()),
        decimal_commas=separator != "," and not comma_groups and any("," in cell for cell in numbers),
        comma_groups=comma_groups,
        preamble=preamble,
    )


def _kind(cell: str) -> str | None:
    if is_number(cell):
        return "number"
    if split_amount(cell):
        return "amount"
    return "clock" if parse_clock(cell) else "day" if parse_day(cell) else None


def _find_separator(sample: list[str], first_line: str) -> str | None:
    """The one that leaves the greatest share of readable cells."""

    def readable(separator: str | None) -> float:
        lines = [line for line in sample[-20:] if separator is None or separator in line]
        if len(lines) <= len(sample[-20:]) / 2:
            return -1
        cells = [cell for line in lines for cell in split_cells(line, separator)[:50] if not is_missing(cell)]
        # Split at its commas, "0,5 230,1" has the cell "5 230", which must not pass for 5230.
        spaced = separator == "," and sum(bool(re.fullmatch(r"\d+ +\d+", cell)) for cell in cells)
        return (sum(bool(_kind(cell) or _HEX_WORD.fullmatch(cell)) for cell in cells) - spaced) / max(
            1, len(cells)
        )

    separator = max(_SEPARATORS, key=readable)
    if separator == "," and _is_one_column(sample, first_line):
        return ";"
    # With one cell in a row, a heading's spaces do not separate columns.
    return ";" if separator is None and all(len(line.split()) == 1 for line in sample[-20:]) else separator


def _is_one_column(sample: list[str], first_line: str) -> bool:
    """Whether lines such as "-230,5" are one number with a decimal comma, and not two whole numbers."""
    lines = [line.strip() for line in sample[1:]]
    if not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines):
        return False
    if re.search("[a-df-z]", first_line, re.IGNORECASE):
        return "," not in first_line
    return any(re.search(r",0\d|^-|^\d+$", line) for line in lines)


def _column_kinds(rows: list[list[str]], width: int) -> dict[int, str]:
    cells = [cell for row in rows for cell in row if cell]
    words = [cell for cell in cells if _HEX_WORD.fullmatch(cell)]
    is_hex = len(words) > 0.9 * len(cells) and sum(not is_number(word) for word in words) > 0.02 * len(words)
    kinds = {}
    for index in range(width):
        seen = Counter(_kind(row[index]) for row in rows if not is_missing(row[index]))
        kind, count = seen.most_common(1)[0] if seen else (None, 0)
        if is_hex and seen:
            kinds[index] = "hex"
        # A column of NaN keeps its place; a few settings beside the table are no column.
        elif kind and count > 0.5 * sum(bool(row[index]) for row in rows) and count > 0.15 * len(rows):
            kinds[index] = kind
        elif not seen and any(row[index] for row in rows):
            kinds[index] = "number"
    return kinds


def _first_data_line(lines: list[str], separator: str | None, kinds: dict[int, str], last: list[str]) -> int:
    # A lone value column can stand beside labelled settings, which are numbers too. With settings beside
    # the data itself, as Tektronix has them, the data is further right.
    label_free = not last[0] and min(kinds) == 1

    def fitting(line: str) -> float:
        cells = split_cells(line, separator)
        if len(cells) <= max(kinds) or (label_free and cells[0]) or any(cells[len(last) :]):
            return 0
        found = [
            bool(_HEX_WORD.fullmatch(cells[index])) if kind == "hex" else _kind(cells[index]) == kind
            for index, kind in kinds.items()
        ]
        excused = [is_missing(cells[index]) for index in kinds]
        return sum(map(max, found, excused)) / len(kinds) if any(found[-max(1, len(kinds) - 1) :]) else 0

    run: list[int] = []
    for index, line in enumerate(lines):
        if not _is_blank(line):
            run = [*run, index] if fitting(line) == 1 else []
            if len(run) == 5:
                break
    first = run[0] if run else len(lines)
    # A damaged cell in one of the first rows does not make the rows before it a preamble.
    for index in range(first - 1, max(-1, first - 20), -1):
        if not _is_blank(lines[index]):
            if fitting(lines[index]) <= 0.5:
                break
            first = index
    # pandas heads unnamed columns with their numbers, and some loggers their channels: ",0,1" or "t,1,2".
    cells = split_cells(lines[0], separator) if lines else []
    named = bool(cells) and _kind(cells[0]) is None
    counts = [[str(start + n) for n in range(len(cells) - named)] for start in range(1 + named)]
    return first + (first == 0 and len(cells) > 1 and cells[named:] in counts)


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _has_row_numbers(rows: list[list[str]]) -> bool:
    counts = [int(row[0]) for row in rows[:20] if row[0].isdecimal() and len(row[0]) < 18]
    return len(counts) > 2 and all(later - count == 1 for count, later in pairwise(counts))
