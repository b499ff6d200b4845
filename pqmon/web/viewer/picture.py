"""What the viewer draws of a stretch: for each column of pixels, the extremes of what lies in it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pqmon.dsp.cyclewise import Values
from pqmon.store.rolling.overview import EXTREMES, ROW_FRAMES, Outliner, Rows
from pqmon.store.rolling.piece import TIME_NOISE_S, SamplePiece, Signals
from pqmon.store.rolling.reader import ReelShare, overview_of, pieces_of, shares_of
from pqmon.store.rolling.reel import Reel
from pqmon.web.trends import rounded

_MARGIN_S = 0.2  # the RMS at the left edge needs the cycle before, and the frequency some more
_MOST_VALUES = 2_000_000
_MOST_PIECES = 200
_LEAST_ROWS = 1000


@dataclass
class Picture:
    since: float
    until: float
    columns: int
    parts: list[tuple[Signals, Rows]] = field(default_factory=list)
    runs: list[SamplePiece] | None = None
    """The samples behind it, unless they were too many to decode."""
    period: float = 0.0
    """The frames in a cycle, as found in and around it."""

    @property
    def width_s(self) -> float:
        return (self.until - self.since) / self.columns

    def add_record(self, reels: list[Reel]) -> None:
        shares = shares_of(reels, self.since, self.until)
        if self._is_short(shares):
            self.add_samples(pieces_of(shares_of(reels, self.since - _MARGIN_S, self.until + _MARGIN_S)))
        else:
            self.parts += overview_of(shares, self.width_s, self.since)

    def add_samples(self, pieces: Iterable[SamplePiece]) -> None:
        self.runs, outliner = [], Outliner()
        borders = self.since + self.width_s * np.arange(self.columns + 1)
        for piece in _in_step(pieces, (self.since + self.until) / 2):
            edges = np.ceil((borders - TIME_NOISE_S - piece.time) * piece.rate).astype(np.intp)
            start, stop = edges[[0, -1]].clip(0, piece.frames)
            if self.width_s * piece.rate < 1:  # a sample beyond each side, so that the line reaches the edge
                edges = np.r_[edges[0] - 1, edges, edges[-1] + 1]
            self.parts.append((piece.signals, outliner.rows(piece, np.unique(edges.clip(0, piece.frames)))))
            if start < stop:
                self.runs.append(piece.cut(start, stop))
                self.period = outliner.period

    def describe(self) -> dict[str, object]:
        """Times count from `since`. A row of NaN stands where no line may cross."""
        parts = sorted((part for part in self.parts if len(part[1])), key=lambda part: part[1]["time"][0])
        if not parts:
            return {"times": [], "channels": [], "gaps": [[0, self.until - self.since]]}
        starts, ends, joined, holed = (
            np.concatenate([rows[key] for _, rows in parts]) for key in ("time", "end", "joined", "holed")
        )
        starts, ends = starts - self.since, ends - self.since
        frame_s = np.concatenate([np.full(len(rows), 1 / each.stated_rate) for each, rows in parts])
        breaks = np.flatnonzero(~joined[1:]) + 1
        # In an envelope, a row of less than a cycle would look like a dip, so it takes in its neighbour.
        cycle_s, partners = 1 / parts[0][0].nominal_frequency, np.arange(len(starts))
        if self.width_s > cycle_s:
            short = ends - starts < 1.02 * cycle_s
            partners += short * np.where(joined & (partners > 0), -1, np.append(joined[1:], False))
        units = {name: unit for each, _ in parts for name, unit in zip(each.names, each.units, strict=True)}
        channels = []
        for name, unit in units.items():
            table = np.concatenate([_extremes(*part, name) for part in parts])
            table[:, :2] = np.fmax(table[:, :2], table[partners, :2])  # the wave's low and high
            table = np.insert(table, breaks, np.nan, 0)
            traces = {key: rounded(sign * table[:, at]) for at, (key, sign) in enumerate(EXTREMES.items())}
            channels.append({"name": name, "unit": unit, **traces})
        outside = [(0, starts[0] - frame_s[0] / 2), (ends[-1] + frame_s[-1] / 2, self.until - self.since)]
        gaps = [
            *((start, end) for start, end in outside if start < end),
            *zip(ends[breaks - 1], starts[breaks], strict=True),
            *zip(starts[holed], ends[holed], strict=True),
        ]
        return {
            "times": np.insert(starts + np.maximum(ends - frame_s - starts, 0) / 2, breaks, np.nan).round(7),
            "channels": channels,
            "gaps": np.array(gaps, float).round(7),
            "sample_rate": parts[-1][0].stated_rate,
        }

    def _is_short(self, shares: list[ReelShare]) -> bool:
        """Whether the overview is too coarse for it, and decoding is quick."""
        if len(shares) > _MOST_PIECES or sum(len(share.piece_rows()) for share in shares) > _MOST_PIECES:
            return False
        frames = values = 0.0
        for reel, since, until in shares:
            count = (min(until, reel.end) - max(since, reel.time)) * reel.signals.stated_rate
            frames, values = frames + count, values + count * len(reel.signals.names)
        return frames < ROW_FRAMES * _LEAST_ROWS and values < _MOST_VALUES


def _in_step(pieces: Iterable[SamplePiece], anchor: float) -> Iterator[SamplePiece]:
    """Time each unbroken run by its count from the piece at `anchor`: a pulled clock must not kink a wave."""
    runs: list[list[SamplePiece]] = []
    for piece in pieces:
        if not (piece.joined and runs):
            runs.append([])
        runs[-1].append(piece)
    for run in runs:
        offsets = np.cumsum([0, *(piece.frames / piece.rate for piece in run)])
        at = max(0, sum(piece.time <= anchor for piece in run) - 1)
        for piece, offset in zip(run, offsets, strict=False):
            yield replace(piece, time=run[at].time + float(offset - offsets[at]))


def _extremes(signals: Signals, rows: Rows, name: str) -> Values:
    if name not in signals.names:
        return np.full((len(rows), len(EXTREMES)), np.nan)
    return rows["extremes"][:, signals.names.index(name)].astype(float)
