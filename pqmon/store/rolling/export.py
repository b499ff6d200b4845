"""A stretch of the rolling record as COMTRADE, in constant memory."""

import math
from collections.abc import Iterator

import numpy as np

from pqmon.dsp.cyclewise import Values
from pqmon.errors import InputError
from pqmon.recordings.comtrade.write import LONG, MOST_FRAMES, SHORT, ComtradeLayout, row_bytes
from pqmon.store.rolling.reader import PieceCut, ReelShare, cuts_of, shares_of
from pqmon.store.rolling.reel import Reel
from pqmon.wording import duration, timestamp

_MOST_GAP_BYTES = 1e9
_GAP_FRAMES = 1 << 16  # written at a time


class TooLargeError(InputError):
    """More was asked for than can be served."""


class ComtradeExport:
    """From a stretch's first sample to its last, with rows of missing values for each gap.

    Raises InputError, before any sample is read, if the stretch is empty, too large or not all of one kind.
    """

    def __init__(self, reels: list[Reel], since: float, until: float, most_bytes: float) -> None:
        self._shares = shares = shares_of(reels, since, until)
        first = next(cuts_of(shares), None)
        if first is None:
            raise InputError(f"the rolling record has no samples in that stretch; {_held(reels)}")
        signals = first.reel.signals
        _check_one_kind(shares)
        self._time = _time_of(first)
        length_s = min(shares[-1].until, shares[-1].reel.end) - self._time
        _check_size(length_s, signals.stated_rate, row_bytes(len(signals.names), SHORT), most_bytes)

        tables = [share.piece_rows() for share in shares]
        frames, rates, zeros, steps, reach = (
            np.concatenate([table[field] for table in tables])
            for field in ("frames", "rate", "zeros", "steps", "reach")
        )
        self._rate = float(np.average(rates, weights=frames))
        gains, offsets, full_scale = _scales(zeros, np.abs(steps), reach, signals.derived)
        size = row_bytes(len(signals.names), full_scale)
        _check_size(length_s, signals.stated_rate, size, most_bytes)
        rows = self.missing_frames = 0
        for missing, cut in self._placed():
            self.missing_frames += missing
            rows += missing + cut.stop - cut.start
        if self.missing_frames * size > _MOST_GAP_BYTES:
            raise TooLargeError(
                f"{duration(self.missing_frames / self._rate)} of that stretch are gaps, which COMTRADE "
                "must spell out; take the parts on either side of them"
            )
        self.layout = ComtradeLayout(
            signals.site,
            signals.names,
            signals.units,
            gains,
            offsets,
            full_scale,
            rows,
            self._rate,
            signals.nominal_frequency,
            start_time=self._time,
            trigger_time=self._time,
            synced=all(share.reel.signals.synced for share in shares),
        )

    def data(self) -> Iterator[bytes]:
        """The .dat file. What is damaged, or has made room meanwhile, is added to `missing_frames`."""
        layout, at = self.layout, 0
        for missing, cut in self._placed():
            frames = min(cut.stop - cut.start, layout.frames - at - missing)  # the record may have grown
            if frames <= 0:
                break
            yield from self._gap(at, missing)
            if piece := cut.decoded():
                yield layout.rows(at + missing, piece.values[:, :frames])
            else:
                self.missing_frames += frames
                yield from self._gap(at + missing, frames)
            at += missing + frames
        self.missing_frames += layout.frames - at
        yield from self._gap(at, layout.frames - at)

    def _placed(self) -> Iterator[tuple[int, PieceCut]]:
        """Each cut, and the rows missing before it. Even a gap of unknown length takes one."""
        rows = 0
        for cut in cuts_of(self._shares):
            due = round((_time_of(cut) - self._time) * self._rate)
            missing = 0 if cut.joined else max(due - rows, min(rows, 1))
            yield missing, cut
            rows += missing + cut.stop - cut.start

    def _gap(self, at: int, frames: int) -> Iterator[bytes]:
        for done in range(0, frames, _GAP_FRAMES):
            shape = len(self.layout.names), min(_GAP_FRAMES, frames - done)
            yield self.layout.rows(at + done, np.full(shape, np.nan))


def _time_of(cut: PieceCut) -> float:
    return float(cut.row["time"] + cut.start / cut.row["rate"])


def _held(reels: list[Reel]) -> str:
    if not reels:
        return "it is empty: set store.waveform_mb to keep one"
    first, last = min(reel.time for reel in reels), max(reel.end for reel in reels)
    return f"it reaches from {timestamp(first)} to {timestamp(last)}"


def _check_one_kind(shares: list[ReelShare]) -> None:
    first = shares[0].reel.signals
    for reel, since, _ in shares:
        if (reel.signals.names, reel.signals.units) != (first.names, first.units) or not math.isclose(
            reel.signals.stated_rate, first.stated_rate, rel_tol=1e-5
        ):
            raise InputError(
                f"the channels or the sample rate change at {timestamp(max(since, reel.time))}, "
                "and a COMTRADE file has one set; take the parts before and after that"
            )


def _check_size(length_s: float, rate: float, row_size: int, most_bytes: float) -> None:
    most_s = min(most_bytes / row_size, 0.99 * MOST_FRAMES) / rate
    if length_s > most_s:
        raise TooLargeError(
            f"{duration(length_s)} of samples take {length_s * rate * row_size / 1e6:,.0f} MB as COMTRADE, "
            f"and the limit here is {most_s * rate * row_size / 1e6:,.0f} MB; take at most {duration(most_s)}"
        )


def _scales(zeros: Values, steps: Values, reach: Values, derived: int | None) -> tuple[Values, Values, int]:
    """Gains, offsets and full scale, from those of the pieces, of shape (pieces, channels).

    They give the converter's own counts where all pieces share them, and in 16 bits where those will do.
    Otherwise the peak takes 32 bits, which is 128 times as fine as the record.
    """
    peaks = (np.abs(zeros) + steps * reach).max(axis=0)
    if derived is not None:
        peaks[derived] = peaks[:3].sum()
    gains = np.where(steps.any(axis=0), np.where(steps > 0, steps, np.inf).min(axis=0), 1.0)
    offsets = zeros[0] - gains * np.rint(zeros[0] / gains)
    offsets[np.abs(offsets) < 1e-6 * gains] = 0
    multiples = np.concatenate([steps, zeros - offsets]) / gains
    slack = np.concatenate([1e-3 / np.maximum(reach, 1), np.full(zeros.shape, 1e-3)])
    shared = (np.abs(multiples - np.rint(multiples)) < slack).all(axis=0)
    counts = np.where(shared, (peaks + np.abs(offsets)) / gains, np.inf)
    if derived is not None:
        counts[derived] = np.inf
    full_scale = SHORT if (np.delete(counts, [] if derived is None else derived) <= SHORT).all() else LONG
    own = counts <= full_scale
    return (
        np.where(own, gains, np.maximum(peaks, 1e-30) / full_scale),
        np.where(own, offsets, 0.0),
        full_scale,
    )
