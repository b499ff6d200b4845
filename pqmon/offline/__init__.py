"""Analyses an array or a file, at full speed, with the daemon's analyzer."""

import logging
from collections.abc import Iterator
from os import PathLike

from numpy.typing import ArrayLike

from pqmon.config import Config
from pqmon.config.model import checked_config
from pqmon.offline.draft import Choices
from pqmon.offline.plan import make_plan
from pqmon.recordings import Recording, open_recording
from pqmon.recordings.arrays.memory import ArrayRecording
from pqmon.records import Record

log = logging.getLogger("pqmon")


def analyze(samples: ArrayLike, sample_rate: float, config: Config | None = None) -> list[Record]:
    """All the records for `samples`, of shape (frames,) or (frames, inputs).

    Channels, nominal voltage and nominal frequency are inferred unless `config` sets them.
    What was assumed goes to the logger "pqmon".
    """
    return list(_records(ArrayRecording(samples, sample_rate), config))


def analyze_file(
    path: str | PathLike[str], config: Config | None = None, *, sample_rate: float | None = None
) -> Iterator[Record]:
    """As `analyze`, for a WAV, FLAC, COMTRADE or text file, which is read as the records are taken."""
    return _records(open_recording(path, sample_rate), config)


def _records(recording: Recording, config: Config | None) -> Iterator[Record]:
    """Not itself a generator, so that a bad file or config raises at the call."""
    # Late, so that `pqmon analyze` can refuse a file without waiting for numba.
    from pqmon.analysis import Analyzer
    from pqmon.offline.run import feed

    plan = make_plan(recording, Config() if config is None else checked_config(config), Choices())
    analyzer = Analyzer(plan.config, plan.stream)
    for note in plan.notes:
        log.info(note)

    def generate() -> Iterator[Record]:
        for records in feed(recording, analyzer):
            yield from records
        for warning in plan.warnings + recording.warnings:
            log.warning("%s: %s", recording.name, warning)

    return generate()
