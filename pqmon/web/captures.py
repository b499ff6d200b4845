"""Reads a capture's files, and thins them out for `/api/captures`."""

import csv
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqmon.recordings import Hole, open_recording
from pqmon.stream import StreamInfo
from pqmon.web.trends import rounded

MAX_POINTS = 4000

Floats = NDArray[np.float64]
Piece = tuple[str, Floats, Floats]
"""An unbroken stretch of one channel: its name, Unix times and values."""


def view(files: dict[str, bytes], since: float, until: float) -> dict[str, object]:
    """The waveform between two times, and the whole RMS trace. `offsets_s` count from `origin`."""
    waveform = list(_waveform(files))
    origin = min((times[0] for _, times, _ in waveform), default=0.0)
    wanted = []
    for name, times, values in waveform:
        first, last = np.searchsorted(times, [since, until])
        if first < last:
            wanted.append((name, times[first:last], values[first:last]))
    return {"origin": origin, "waveform": _lines(wanted, origin), "rms": _lines(list(trace(files)), origin)}


def recordings(files: dict[str, bytes]) -> Iterator[tuple[StreamInfo, Floats]]:
    """Each part, with its values of shape (channels, frames)."""
    with tempfile.TemporaryDirectory(prefix="pqmon-") as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        for path in Path(folder).glob("*.cfg"):
            recording = open_recording(path)
            samples = np.concatenate([each for each in recording.blocks() if not isinstance(each, Hole)])
            yield recording.info, np.array(samples.T, np.float64, order="C")


def _waveform(files: dict[str, bytes]) -> Iterator[Piece]:
    for info, samples in recordings(files):
        times = (info.start_time or 0.0) + np.arange(samples.shape[1]) / info.sample_rate
        for channel, values in zip(info.inputs, samples, strict=True):
            yield channel.name, times, values


def trace(files: dict[str, bytes]) -> Iterator[Piece]:
    rows: dict[str, list[tuple[float, float]]] = {}
    for name, data in files.items():
        if name.endswith("_urms.csv"):
            for row in csv.DictReader(data.decode().splitlines()):
                rows.setdefault(row["channel"], []).append((float(row["time"]), float(row["urms_v"])))
    for channel, points in rows.items():
        table = np.array(points)
        breaks = np.flatnonzero(np.diff(table[:, 0]) > 0.05) + 1  # values are half a cycle apart
        for part in np.split(table, breaks):
            yield channel, part[:, 0], part[:, 1]


def _lines(pieces: list[Piece], origin: float) -> dict[str, dict[str, list[float | None]]]:
    lines: dict[str, dict[str, list[float | None]]] = {}
    for name, times, values in sorted(pieces, key=lambda piece: piece[1][0]):
        line = lines.setdefault(name, {"offsets_s": [], "values": []})
        if line["values"]:
            line["offsets_s"].append(line["offsets_s"][-1])
            line["values"].append(None)
        kept = _extremes(values)
        line["offsets_s"] += np.round(times[kept] - origin, 6).tolist()
        line["values"] += rounded(values[kept])
    return dict(sorted(lines.items(), key=lambda item: (not item[0].startswith("U"), item[0])))


def _extremes(values: Floats) -> NDArray[np.intp]:
    """The indices of the lowest and highest value in each short stretch, so that no spike is thinned away."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    width = math.ceil(2 * len(values) / MAX_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(stretches))
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
