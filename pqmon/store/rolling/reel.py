"""One reel: a folder whose files only ever grow, so that a kill can spoil nothing but their ends."""

import json
import os
import zlib
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np

from pqmon.dsp.cyclewise import Values
from pqmon.store.files import sync
from pqmon.store.rolling import flac
from pqmon.store.rolling.overview import LEVELS, ROW_FRAMES, Outliner, Pyramid, Rows, merge, row_s, row_type
from pqmon.store.rolling.piece import SamplePiece, Signals

FOLDER = "waveform"
FORMAT = 1
SLEW_S = 0.06
"""The most by which the clock is pulled between two pieces of a reel. More is a step, and ends the reel."""

_HEAD, _SAMPLES, _PIECES = "head.json", "samples.flacs", "pieces"
_BLOCK_BYTES = 4096


@cache
def piece_type(channels: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("time", "<f8"),
            ("end", "<f8"),
            ("rate", "<f8"),
            ("frames", "<u4"),
            ("joined", "?"),
            ("offset", "<u8"),
            ("bytes", "<u4"),
            ("crc", "<u4"),
            ("zeros", "<f8", (channels,)),
            ("steps", "<f8", (channels,)),
            ("reach", "<u4", (channels,)),  # the largest count, either way
        ]
    )


def reel_paths(folder: Path) -> list[Path]:
    """In the order of writing, which no clock can confuse."""
    try:
        names = sorted(entry.name for entry in os.scandir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [folder / name for name in names if len(name) == 10 and name.isdecimal()]


def size_on_disk(path: Path) -> int:
    return _BLOCK_BYTES * (1 + sum(-(-each.stat().st_size // _BLOCK_BYTES) for each in path.glob("*")))


class PackedPiece:
    """A piece that is ready for the disk."""

    def __init__(
        self, signals: Signals, time: float, rate: float, joined: bool, raw: Values, calibration: Values
    ) -> None:
        """`raw` has shape (channels, frames), and `calibration` a row (offset, scale) for each channel."""
        counts, zeros, steps = map(np.array, zip(*map(flac.to_counts, raw), strict=True))
        zeros, steps = (zeros - calibration[:, 0]) * calibration[:, 1], steps * calibration[:, 1]
        self.piece = SamplePiece(signals, time, rate, signals.values(counts, zeros, steps), joined)
        self.stream = flac.encode(counts, rate)
        facts = time, self.piece.end, rate, raw.shape[1], joined, 0, len(self.stream), zlib.crc32(self.stream)
        self.row = np.array([(*facts, zeros, steps, np.abs(counts).max(axis=1))], piece_type(len(raw)))

    @property
    def most_bytes(self) -> int:
        """What writing it may add, should it begin a reel."""
        overview_bytes = 2 * self.piece.frames // ROW_FRAMES * row_type(len(self.piece.values)).itemsize
        return len(self.stream) + overview_bytes + (4 + LEVELS) * _BLOCK_BYTES


class OpenReel:
    """The reel that is being written. After an OSError it must be given up."""

    def __init__(self, path: Path, signals: Signals) -> None:
        self.path, self.signals = path, signals
        self.pieces = 0
        self._outliner, self._pyramid = Outliner(), Pyramid(len(signals.names), signals.stated_rate)
        self._offset = 0

    def append(self, packed: PackedPiece) -> None:
        if not self.pieces:
            self.path.mkdir()
            (self.path / _HEAD).write_text(json.dumps({"format": FORMAT, **asdict(self.signals)}))
            sync(self.path / _HEAD)
        piece = packed.piece
        edges = np.append(np.arange(0, piece.frames, ROW_FRAMES), piece.frames)
        self._append(_SAMPLES, packed.stream)
        for level, rows in self._pyramid.add(self._outliner.rows(piece, edges)):
            self._append(f"overview{level}", rows.tobytes())
        packed.row["offset"] = self._offset
        self._append(_PIECES, packed.row.tobytes())  # last, since this makes it count
        self._offset += len(packed.stream)
        self.pieces += 1

    def sync(self) -> None:
        for name in (_SAMPLES, "overview0", _PIECES):
            sync(self.path / name)

    def _append(self, name: str, data: bytes) -> None:
        with (self.path / name).open("ab") as file:
            file.write(data)


class Reel:
    """Reads a reel, which may be growing or being deleted meanwhile. Raises ValueError if it is none."""

    def __init__(self, path: Path) -> None:
        self.path, self.number = path, int(path.name)
        try:
            head = json.loads((path / _HEAD).read_bytes())
            if head.pop("format") != FORMAT:
                raise ValueError("another format")
            self.signals = Signals(**head | {key: tuple(head[key]) for key in ("names", "units")})
            pieces = self.index()
            self.time, self.end = float(pieces[0]["time"]), float(pieces[-1]["end"])
            self.joined = bool(pieces[0]["joined"])
        except (FileNotFoundError, NotADirectoryError, LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is no reel") from error

    def index(self) -> Rows:
        """A row for each piece."""
        return self._table(_PIECES, piece_type(len(self.signals.names)))

    def piece(self, row: np.void, joined: bool) -> SamplePiece | None:
        """None if it is damaged, or has just made room."""
        try:
            with (self.path / _SAMPLES).open("rb") as file:
                stream = os.pread(file.fileno(), int(row["bytes"]), int(row["offset"]))
        except FileNotFoundError:
            return None
        if not stream or zlib.crc32(stream) != row["crc"]:
            return None
        values = self.signals.values(flac.decode(stream), row["zeros"], row["steps"])
        return SamplePiece(self.signals, float(row["time"]), float(row["rate"]), values, joined)

    def overview(self, since: float, until: float, width_s: float, origin: float) -> Rows:
        """Rows of about `width_s`, or those of level 0 if they are longer."""
        rows = np.concatenate(list(self._levels(since, until, width_s)))
        return merge(rows[(rows["end"] > since) & (rows["time"] < until)], width_s, origin)

    def _levels(self, since: float, until: float, width_s: float) -> Iterator[Rows]:
        """The coarsest level that is fine enough, and then each finer one's rows that are not in it yet."""
        top = sum(row_s(level, self.signals.stated_rate) <= width_s for level in range(1, LEVELS))
        through = 0
        for level in range(top, -1, -1):
            rows = self._table(f"overview{level}", row_type(len(self.signals.names)))
            yield _reaching(rows[through:], since, until)
            through = int(rows[-1]["through"]) if len(rows) else 0

    def _table(self, name: str, row: np.dtype[np.void]) -> Rows:
        """A file's whole rows, mapped if they are many, without the zeros that a power cut can leave."""
        try:
            with (self.path / name).open("rb") as file:
                count = os.fstat(file.fileno()).st_size // row.itemsize
                if count * row.itemsize > 16 * _BLOCK_BYTES:
                    rows = np.asarray(np.memmap(file, row, "r", shape=count))
                else:
                    rows = np.frombuffer(file.read(count * row.itemsize), row)
        except FileNotFoundError:
            return np.empty(0, row)
        ends = rows["end"]
        return rows if not count or ends[-1] else rows[: bisect_left(ends, True, key=lambda end: not end)]


def _reaching(rows: Rows, since: float, until: float) -> Rows:
    """By bisection, which touches few pages; and with a margin, as slewing leaves times not quite sorted."""
    return rows[bisect_left(rows["end"], since - SLEW_S) : bisect_left(rows["time"], until + SLEW_S)]
