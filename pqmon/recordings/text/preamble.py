"""Reads the headings and settings that stand above or beside a table of samples."""

import math
import re
from itertools import pairwise

from pqmon.recordings.cells import is_number, parse_number, split_cells
from pqmon.recordings.dates import parse_day
from pqmon.recordings.units import Heading, Unit, parse_unit, quantity_of, split_heading

RATE_KEY = r"(?:sampl\w*[ _]?(?:rate|freq\w*)|scan[ _]?rate|abtastrate|fs)(?:_hz)?|samples per second"
INTERVAL_KEY = (
    r"sampl\w*[ _]?(?:interval|period)|time[ _]?(?:interval|step)|x?increment|tinc|hresolution|delta_x|dt"
)
_SETTING = re.compile(
    rf"\b(?:(?P<rate>{RATE_KEY})|{INTERVAL_KEY})\s*(?:[(\[](?P<before>[^)\]]{{1,9}})[)\]])?"
    r"[\s:=,\"]*(?:CH\d:\s*)?\+?(?P<value>\d+ \d{3}(?= ?hz)|\d[\d.,]*(?:e[-+]?\d+)?)\s?(?P<after>[a-zµμ/]*)",
    re.IGNORECASE,
)
_UNITS_KEY = re.compile(r"vertical units?|vunit|y_unit_label|y ?units?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"-+|%|°[CF]?|deg[CF]?|rad|p\.?u\.?|rpm|Nm|[kM]?(Wh?|VA|[Vv][Aa][Rr])")
_LABELS_KEY = re.compile(r"trace ?name|channel ?name|labels?", re.IGNORECASE)
_SOURCES_KEY = re.compile(r"source", re.IGNORECASE)


class Preamble:
    def __init__(self, above: list[str], beside: list[str], separator: str | None) -> None:
        rows = (_heading_cells(line, separator) for line in above)
        # The first rows of data may be damaged, or have a time and no values.
        self._above = [row for row in rows if any(row) and not is_number(row[0])]
        self._rows = self._above + [split_cells(line, separator) for line in beside]

    def headings(self, columns: list[int], width: int, numbered: bool) -> dict[int, Heading]:
        """From the rows of names and of units right above the table. `numbered`: rows start with a count."""
        names: dict[int, str] = {}
        units: dict[int, Unit | None] = {}
        for row in reversed(self._above[-3:]):
            if numbered and len(row) == width - 1:
                row = ["", *row]  # R gives its row numbers no heading
            elif len(row) == width + 1 and row[-1] and _tells_time(row[1]) and not _tells_time(row[0]):
                row = row[1:]  # the row has a label of its own
            cells = {index: row[index] if index < len(row) else "" for index in columns}
            filled = [cell for cell in cells.values() if cell]
            if not units and _are_units(filled):
                units = {index: parse_unit(cell) for index, cell in cells.items()}
            elif not names and len(filled) >= max(1, len(columns) - 1) and _are_names(filled):
                names = cells
        headings = {index: split_heading(names.get(index, "")) for index in columns}
        for index, name in names.items():
            if (kin := name.replace("(A)", "(B)").replace("(a)", "(b)")) != name and kin in names.values():
                headings[index] = name, None  # a phase, and not amperes
        return {index: (name, units.get(index) or unit) for index, (name, unit) in headings.items()}

    def completed(self, inputs: list[Heading]) -> list[Heading]:
        """The inputs' headings, with the names and units of the settings that list one for each input."""
        units = [unit for cell in self._listed(_UNITS_KEY) if (unit := parse_unit(cell.rpartition(":")[2]))]
        if len(units) == len(inputs) or len(set(units)) == 1:
            inputs = [(name, own or units[at % len(units)]) for at, (name, own) in enumerate(inputs)]
        sources = [cell for cell in self._listed(_SOURCES_KEY) if re.fullmatch(r"CH?\d", cell)]
        if len(sources) == len(inputs) and len({name for name, _ in inputs if name}) < len(inputs):
            inputs = [(source, unit) for source, (_, unit) in zip(sources, inputs, strict=True)]
        labels = self._listed(_LABELS_KEY)
        if len(labels) >= len(inputs) and not any(labels[len(inputs) :]):
            inputs = [(label or name, unit) for label, (name, unit) in zip(labels, inputs, strict=False)]
        return inputs

    def sample_rate(self) -> float | None:
        texts = [" ".join(row) for row in self._rows]
        # Rigol writes a setting's value below its name.
        for row, below in pairwise(self._rows):
            texts += [f"{key} {value}" for key, value in zip(row, below, strict=False) if key == "Increment"]
        for text in texts:
            if found := _SETTING.search(text):
                unit = parse_unit(found["after"]) or parse_unit(found["before"] or "")
                factor = unit.factor if unit else 1
                value = factor * parse_number(
                    found["value"].rstrip(".,"), bool(found["rate"]) and factor == 1
                )
                if 0 < value < math.inf:
                    return value if found["rate"] else float(f"{1 / value:.12g}")
        return None

    def _listed(self, key: re.Pattern[str]) -> list[str]:
        """The cells after the first setting of this name."""
        return next((row[1:] for row in self._rows if row and key.fullmatch(row[0])), [])


def _heading_cells(line: str, separator: str | None) -> list[str]:
    line = line.lstrip("#% ")
    if separator is None:
        # Keep "Time (s)" together.
        return [cell.replace("\0", " ") for cell in split_cells(re.sub(r" (?=[(\[])", "\0", line), None)]
    return split_cells(line, separator)


def _tells_time(cell: str) -> bool:
    name, unit = split_heading(cell)
    return quantity_of(name, unit or parse_unit(cell)) == "time"


def _are_units(cells: list[str]) -> bool:
    """In a row of units, only the first cell may be something else, such as "Sequence"."""
    if not any(parse_unit(cell) and not _tells_time(cell) for cell in cells):
        return False  # seconds alone are a setting, which gives each trace's horizontal unit
    known = [bool(parse_unit(cell) or _OTHER_UNIT.fullmatch(cell.strip("()[]"))) for cell in cells]
    # "t,A" and "time,V" are names, but "Second,Volt" and "(ms),(V)" are units.
    return all(known[1:]) and known[-1] and (known[0] or len(cells[-1]) > 1 or len(cells) > 3)


def _are_names(cells: list[str]) -> bool:
    return not any(map(parse_day, cells)) and bool(re.search(r"[^\W\d_eE]", "".join(cells)))
