"""Reads the rolling record, whether a daemon is writing to it or not."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pqmon.store.rolling.overview import Rows
from pqmon.store.rolling.piece import SamplePiece, Signals, frames_before
from pqmon.store.rolling.reel import FOLDER, Reel, reel_paths, size_on_disk


class ReelShare(NamedTuple):
    """The stretch of time for which a reel speaks."""

    reel: Reel
    since: float
    until: float

    @property
    def follows(self) -> bool:
        """Whether it goes on from the share before, with no sample missing."""
        return self.since == -math.inf

    def piece_rows(self) -> Rows:
        rows = self.reel.index()
        return rows[bisect_right(rows["end"], self.since) : bisect_left(rows["end"], self.until) + 1]


class PieceCut(NamedTuple):
    """The frames of one piece that lie in a stretch."""

    reel: Reel
    row: np.void
    start: int
    stop: int
    joined: bool

    def decoded(self, after_gap: bool = False) -> SamplePiece | None:
        piece = self.reel.piece(self.row, self.joined and not after_gap)
        return piece and piece.cut(self.start, self.stop)


class RollingReader:
    """Thread-safe, and needs no write access. Raises OSError for a record that may not be read."""

    def __init__(self, store_directory: Path) -> None:
        self.folder = store_directory / FOLDER
        self._finished: dict[tuple[Path, int], Reel] = {}

    def reels(self) -> list[Reel]:
        """In the order of writing."""
        reels = {}
        paths = reel_paths(self.folder)
        for path in paths:
            with suppress(ValueError, FileNotFoundError):  # just begun, just dropped, or damaged
                key = path, path.stat().st_mtime_ns  # a record that was deleted counts from 1 again
                reels[key] = self._finished.get(key) or Reel(path)
        self._finished = {key: reel for key, reel in reels.items() if reel.path != paths[-1]}
        return list(reels.values())

    def bytes_per_s(self, channels: int, rate: float | None) -> float | None:
        """What the newest reels took on the disk, if they hold a minute of such a stream."""
        size_bytes = seconds = 0.0
        for reel in self.reels()[-3:]:
            signals = reel.signals
            measured = len(signals.names) - (signals.derived is not None)
            if measured == channels and rate in (None, signals.stated_rate):
                size_bytes += size_on_disk(reel.path)
                seconds += reel.index()["frames"].sum() / signals.stated_rate
        return size_bytes / seconds if seconds >= 60 else None


def shares_of(reels: list[Reel], since: float, until: float) -> list[ReelShare]:
    """Who speaks for which part of a stretch, in the order of time.

    Where a clock went back and the record has a time twice, a synchronised clock wins, and else the later.
    """
    chains: list[list[Reel]] = []  # of reels that follow each other without a break
    for reel in reels:
        if chains and reel.joined and reel.number == chains[-1][-1].number + 1:
            chains[-1].append(reel)
        else:
            chains.append([reel])
    taken: list[tuple[float, float, list[Reel]]] = []
    for chain in sorted(chains, key=lambda each: (each[-1].signals.synced, each[0].number), reverse=True):
        start, stop = max(since, chain[0].time), min(until, chain[-1].end)
        at = bisect_right(taken, start, key=lambda each: each[1])
        while start < stop:
            free_until = min(stop, taken[at][0]) if at < len(taken) else stop
            if start < free_until:
                taken.insert(at, (start, free_until, chain))
            start, at = taken[at][1], at + 1
    return [share for start, stop, chain in taken for share in _split(chain, start, stop)]


def _split(chain: list[Reel], since: float, until: float) -> Iterator[ReelShare]:
    """Only its ends are cut by time. At a seam the clock may have been pulled, and every sample counts."""
    for reel in chain:
        if reel.end > since:
            yield ReelShare(reel, since, until if reel.end >= until else math.inf)
            if reel.end >= until:
                return
            since = -math.inf


def cuts_of(shares: list[ReelShare]) -> Iterator[PieceCut]:
    joined = False
    for share in shares:
        rows = share.piece_rows()
        joined &= share.follows
        for at, row in enumerate(rows):
            time, rate, frames = float(row["time"]), float(row["rate"]), int(row["frames"])
            start = frames_before(share.since, time, rate, frames) if at == 0 else 0
            stop = frames_before(share.until, time, rate, frames) if at == len(rows) - 1 else frames
            if start < stop:
                yield PieceCut(share.reel, row, start, stop, joined and bool(row["joined"]))
            joined = start < stop


def pieces_of(shares: list[ReelShare]) -> Iterator[SamplePiece]:
    """Decoded one at a time. A damaged piece is a gap."""
    piece = None
    for cut in cuts_of(shares):
        if piece := cut.decoded(after_gap=piece is None):
            yield piece


def overview_of(shares: list[ReelShare], width_s: float, origin: float) -> Iterator[tuple[Signals, Rows]]:
    """For each share, a row for each `width_s` from `origin`."""
    for share in shares:
        rows = share.reel.overview(share.since, share.until, width_s, origin)
        rows["joined"][:1] &= share.follows
        yield share.reel.signals, rows
