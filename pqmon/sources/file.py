"""Plays a recording as if it came from a device."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import structlog
from numpy.typing import NDArray

from pqmon.config import Config
from pqmon.config.grid import ROLES
from pqmon.config.sources import FileSettings
from pqmon.errors import InputError, SourceError
from pqmon.recordings import Hole, Recording, open_recording
from pqmon.recordings.channels import current_sets, voltage_candidates, voltage_sets
from pqmon.recordings.survey import find_tones
from pqmon.sources.base import EndOfStream, Loss, Source, Traits
from pqmon.sources.pace import Pacer
from pqmon.stream import StreamInfo

_BLOCK_S = 0.02
_LONGEST_CYCLE_S = 1 / 42
_SHORTEST_CYCLE_S = 1 / 70

log = structlog.get_logger()


class FileSource(Source):
    traits = Traits(
        starter="path = {device}  # WAV, FLAC, COMTRADE or CSV\nspeed = 1  # 1 is real time\nloop = false",
        device_key="path",
        example_device="recording.wav",
        replayed=True,
    )
    live = False

    def __init__(self, config: Config) -> None:
        assert isinstance(config.source, FileSettings)
        self._settings = config.source
        self._has_channels = bool(config.channels)
        self._logged: set[str] = set()

    def open(self) -> StreamInfo:
        recording = open_recording(self._settings.path, self._settings.sample_rate)
        self._pacer = Pacer(recording.info.sample_rate, self._settings.speed)
        self._items = self._play(recording)
        self._next: NDArray[Any] | Loss | None = None
        return recording.info if self._has_channels else _named_by_role(recording)

    def read(self) -> NDArray[Any] | Loss | None:
        if self._next is None:
            try:
                self._next = next(self._items)
            except StopIteration:
                raise EndOfStream from None
            except OSError as error:
                raise SourceError(f"{self._settings.path} cannot be read: {error.strerror}") from None
        if not isinstance(self._next, Loss) and not self._pacer.wait(len(self._next)):
            return None
        item, self._next = self._next, None
        return item

    def close(self) -> None:
        self._items = iter(())  # dropping the generator closes the file

    def _play(self, recording: Recording) -> Iterator[NDArray[Any] | Loss]:
        rate = recording.info.sample_rate
        frames = max(1, round(rate * _BLOCK_S * max(1, self._settings.speed or 10)))
        kept = round(3 * _LONGEST_CYCLE_S * rate)
        while True:
            head = tail = np.empty((0, len(recording.labels)), np.float32)
            for piece in recording.blocks():
                if isinstance(piece, Hole):
                    yield Loss(piece.samples, piece.cause)
                    continue
                head = np.concatenate([head, piece[: kept - len(head)]])
                tail = np.concatenate([tail, piece[-kept:]])[-kept:]
                yield from (piece[at : at + frames] for at in range(0, len(piece), frames))
            for warning in set(recording.warnings) - self._logged:
                log.warning(warning, path=recording.name)
                self._logged.add(warning)
            if not len(head):
                raise InputError(f"{recording.name} holds no samples")
            if not self._settings.loop:
                return
            if len(tail) < kept or not _joins_smoothly(tail, head, rate):
                yield Loss(0, "the file starts again")


def _named_by_role(recording: Recording) -> StreamInfo:
    """Where units or names tell voltages from currents, name the inputs that `pqmon analyze` would take."""
    if recording.is_capture or not any(label.quantity for label in recording.labels):
        return recording.info
    candidates = voltage_candidates(recording)
    tones = find_tones(recording, candidates) if candidates else []
    sets = voltage_sets(recording, tones) if tones else []
    if not sets:
        raise InputError(f"{recording.name} shows no mains voltage; name its inputs under [channels]")
    currents = next(iter(current_sets(recording, sets[0], tones)), [])
    roles = dict(zip(sets[0], ROLES, strict=False)) | dict(zip(currents, ROLES[4:], strict=False))
    inputs = recording.info.inputs
    log.info("channels chosen", **{role: inputs[at].name or at + 1 for at, role in roles.items()})
    return replace(
        recording.info, inputs=tuple(replace(each, name=roles.get(at, "")) for at, each in enumerate(inputs))
    )


def _joins_smoothly(tail: NDArray[Any], head: NDArray[Any], rate: float) -> bool:
    """Whether a file's start continues its end, as it does in a file of whole cycles.

    Each sample is predicted from those a cycle before. The seam must be no harder to predict than the rest.
    """
    size = np.abs(tail).max(axis=0)
    joined = np.concatenate([tail, head]) / np.where(size > 0, size, 1)
    if not np.isfinite(joined).all():
        return False
    seam, longest = len(tail), round(_LONGEST_CYCLE_S * rate)
    probes = np.arange(longest + 1, seam, 1 + longest // 200)
    lags = range(round(_SHORTEST_CYCLE_S * rate), longest + 1)
    cycle = min(lags, key=lambda lag: float(np.sum((joined[probes] - joined[probes - lag]) ** 2)))
    rows = np.arange(longest + 1, seam + longest)
    # Three neighbours make up for a cycle that is not a whole number of samples.
    earlier = np.stack([joined[rows - cycle + shift] for shift in (-1, 0, 1)], axis=-1)
    before = rows < seam
    weights = np.linalg.lstsq(earlier[before].reshape(-1, 3), joined[rows[before]].ravel(), rcond=1e-6)[0]
    squares = (joined[rows] - earlier @ weights) ** 2
    return bool((squares[~before].mean(axis=0) <= 2 * squares[before].mean(axis=0) + 0.001**2).all())
