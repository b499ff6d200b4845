"""An event's capture, in the form in which the rolling record gives its samples."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from flask import abort

from pqmon.config.grid import unit_of
from pqmon.store.rolling.overview import EXTREMES, Rows, merge, row_type
from pqmon.store.rolling.piece import SamplePiece, Signals
from pqmon.web import captures
from pqmon.web.history import Past
from pqmon.web.viewer.picture import Picture

_CYCLE_S = 0.025  # at the most; each phase has a value in it


def files_of(history: Past, name: str) -> dict[str, bytes]:
    return history.capture_files(name) or abort(404, "The waveform is not written yet, or no longer kept.")


def pieces(files: dict[str, bytes], nominal_frequency: float) -> list[SamplePiece]:
    """Its parts in the order of time, without what one repeats of the one before."""
    found: list[SamplePiece] = []
    for info, values in sorted(captures.recordings(files), key=lambda part: part[0].start_time or 0.0):
        names = tuple(each.name for each in info.inputs)
        signals = Signals("", names, tuple(map(unit_of, names)), info.sample_rate, nominal_frequency)
        piece = SamplePiece(signals, info.start_time or 0.0, info.sample_rate, values, joined=False)
        repeated = round((found[-1].end - piece.time) * piece.rate) if found else -1
        if repeated < 0:
            found.append(piece)
        elif repeated < piece.frames:
            found.append(replace(piece.cut(repeated, piece.frames), joined=True))
    return found


def rms_between(
    files: dict[str, bytes], parts: list[SamplePiece], picture: Picture
) -> Iterator[tuple[Signals, Rows]]:
    """Of a long event's middle there are no samples, but there is the Urms(1/2) trace."""
    signals = parts[0].signals
    tables = [np.empty(0, row_type(len(signals.names)))]
    for name, times, volts in captures.trace(files):
        rows = np.zeros(len(times), tables[0].dtype)
        rows["time"], rows["end"], rows["extremes"] = times, times + _CYCLE_S, np.nan
        rows["joined"][1:] = rows["holed"] = True
        for key in ("rms_low", "rms_high"):
            rows["extremes"][:, signals.names.index(name), list(EXTREMES).index(key)] = EXTREMES[key] * volts
        tables.append(rows)
    rows = np.concatenate(tables)
    rows = rows[rows["time"].argsort()]
    for before, after in pairwise(parts):
        inside = (rows["time"] > max(before.end, picture.since)) & (
            rows["end"] < min(after.time, picture.until)
        )
        yield signals, merge(rows[inside], max(picture.width_s, _CYCLE_S), picture.since)
