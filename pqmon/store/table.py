"""Records as one CSV table that a spreadsheet opens safely."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC
from typing import Any, TextIO

from pqmon.records import Record
from pqmon.wording import moment

_FIRST_COLUMNS = ("time_utc", "topic", "time", "duration_s", "flags")
_LAST_COLUMNS = ("site", "run", "seq", "elapsed_s", "cursor", "schema")

# Where a formula could begin: also after a semicolon, at which many locales split a line whatever its quotes.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])""")
_NUMBER_OR_DATE = re.compile(r"\s*(?:[.,($€£]?\d[\d\s.,:/%e+)-]*|true|false)\s*", re.IGNORECASE)


def write_csv(read: Callable[[], Iterable[Record]], out: TextIO) -> int:
    """Write a row for each record, and return their number.

    `read` is called twice, since the header needs every field and the records may not fit the memory.
    """
    widths: dict[str, int | None] = {}
    newest, is_ascii = 0, True
    for record in read():
        newest = max(newest, record["cursor"])
        for name, value in _fields(record).items():
            if isinstance(value, list):
                widths[name] = max(len(value), widths.get(name) or 0)
            else:
                widths.setdefault(name, None)
                is_ascii &= not isinstance(value, str) or value.isascii()
    columns = _in_order(widths)

    if not is_ascii:
        out.write("\ufeff")  # or Excel reads UTF-8 as a legacy code page
    table = csv.writer(out)
    table.writerow(
        name if width is None else f"{name}.{index}"
        for name, width in columns.items()
        for index in range(width or 1)
    )
    rows = 0
    for record in read():
        if record["cursor"] <= newest:  # one stored since the first pass might need other columns
            table.writerow(_row(_fields(record), columns))
            rows += 1
    return rows


def _fields(record: Record) -> dict[str, Any]:
    """Dotted names with numbers, text, or lists of numbers."""
    fields: dict[str, Any] = {}
    with suppress(OverflowError):
        fields["time_utc"] = moment(record["time"], UTC, "milliseconds")
    values: Mapping[str, object] = record
    if "settings" in record:  # its maps are no measurements, and would add a hundred columns
        values = {
            key: json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else value
            for key, value in record.items()
        }
    _flatten(values, "", fields)
    if _NUMBER_OR_DATE.fullmatch(record["site"]):
        fields["site"] = f"'{record['site']}"
    return fields


def _flatten(values: Mapping[str, object], prefix: str, fields: dict[str, Any]) -> None:
    for key, value in values.items():
        if isinstance(value, dict):
            _flatten(value, "" if key == "channels" else f"{prefix}{key}.", fields)
        elif isinstance(value, list) and (not value or isinstance(value[0], str)):
            fields[prefix + key] = " ".join(value)
        else:
            fields[prefix + key] = value


def _in_order(widths: dict[str, int | None]) -> dict[str, int | None]:
    """Single values come before the long lists. A map that was nil in some record needs no column."""
    maps = {name[:at] for name in widths for at, char in enumerate(name) if char == "."}
    names = [name for name in widths if name not in (*_FIRST_COLUMNS, *_LAST_COLUMNS) and name not in maps]
    single = [*_FIRST_COLUMNS, *(name for name in names if widths[name] is None), *_LAST_COLUMNS]
    return dict.fromkeys(single) | {name: widths[name] for name in names if widths[name]}


def _row(fields: dict[str, Any], columns: dict[str, int | None]) -> list[Any]:
    row: list[Any] = []
    for name, width in columns.items():
        value = fields.get(name)
        if width:
            row += [*(value or ()), *[None] * (width - len(value or ()))]
        else:
            row.append(_FORMULA.sub("'", value) if isinstance(value, str) else value)
    return row
