"""Names the formats that pqmon does not read, each with the way to convert it."""

import re
from codecs import BOM_UTF8
from itertools import pairwise
from pathlib import Path

_WORKBOOK = "a spreadsheet's workbook; save the sheet with the samples as CSV"
_PQDIF = "PQDIF; export the waveforms as COMTRADE or CSV from the meter's software"
# The first that matches a file's start is taken.
_FORMATS = (
    (
        rb"MATLAB 7\.3",
        "a MATLAB 7.3 file, which is HDF5; in MATLAB, load it and save it with save(name, '-v7')",
    ),
    (rb"# Created by Octave", "in Octave's own format; in Octave, load it and save it with save -v7"),
    (rb"\x89HDF", "HDF5; read the samples with h5py, and write them with numpy.savez"),
    (
        rb"TDS[mh]",
        "a TDMS file from LabVIEW; export it as CSV, or read it with npTDMS and write it with numpy.savez",
    ),
    (rb"\x40\x14\x11\x4a\x9f\xe4\xcf\x11", _PQDIF),
    (rb"PAR1", "a Parquet table; read it with pandas, and write it with to_csv"),
    (
        rb"\x80[\x02-\x05]",
        "a Python pickle, which can run code when it is opened; write the samples with numpy.savez",
    ),
    (rb"\xd0\xcf\x11\xe0", _WORKBOOK),
    (rb"PK\x03\x04.*(xl/|\[Content_Types]|opendocument\.spreadsheet)", _WORKBOOK),
    (rb"PK\x03\x04", "a ZIP archive; unpack it"),
    (rb"\x1f\x8b", "compressed with gzip; unpack it"),
)
_SEL = "an SEL event report, whose samples are usually filtered; export the relay's raw event as COMTRADE"
_BY_SUFFIX = {".cev": _SEL, ".eve": _SEL, ".xlsx": _WORKBOOK, ".pqd": _PQDIF, ".pqdif": _PQDIF}
_COMTRADE_ROW = re.compile(rb" *(\d+) *, *(\d*) *(?:, *(?:-?[\d.]+(?:[eE][-+]?\d+)?)? *)+")


def foreign_format(path: Path, head: bytes) -> str | None:
    """What the file is and what to do, as the rest of a sentence that begins with its name and "is"."""
    for pattern, what in _FORMATS:
        if re.match(pattern, head, re.DOTALL):
            return what
    if b"FID=SEL" in head[:2000] and (
        head.lstrip(b"\x02\r\n").startswith(b'"FID"') or path.suffix.lower() != ".csv"
    ):
        return _SEL
    if re.fullmatch(r"(?i)\.d(at|\d\d)", path.suffix) and _is_comtrade_data(head.removeprefix(BOM_UTF8)):
        return (
            "by its looks COMTRADE data, whose .cfg with the rate and the scales is missing; put "
            f"{path.stem}.cfg beside it, or rename it to .csv if it is a plain table"
        )
    return _BY_SUFFIX.get(path.suffix.lower())


def _is_comtrade_data(head: bytes) -> bool:
    """Rows with no heading, of a number that counts up, a time stamp that does not fall, and values."""
    rows = [
        _COMTRADE_ROW.fullmatch(line[:300].rpartition(b",")[0] + b",")
        for line in head.split(b"\n")[:11]
        if line.strip()
    ]
    counts = [(int(row[1]), int(row[2] or 0)) for row in rows[:-1] if row]
    return len(counts) == len(rows) - 1 > 2 and all(
        later[0] == row[0] + 1 and later[1] >= row[1] for row, later in pairwise(counts)
    )
