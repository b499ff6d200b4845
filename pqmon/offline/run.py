"""Feeds a recording to the analyzer, and its records and samples to a store."""

from collections.abc import Callable, Generator
from contextlib import ExitStack
from typing import Literal

from pqmon.analysis import Analyzer
from pqmon.config.grid import unit_of
from pqmon.config.model import public_settings
from pqmon.errors import PqmonError
from pqmon.offline.plan import Plan
from pqmon.recordings import Hole, Recording
from pqmon.recordings.base import Piece
from pqmon.records import Record
from pqmon.records.status import RunBody
from pqmon.version import __version__

Batches = Generator[list[Record], None, None]

# The analyzer holds 5 s of waveform, from which a store takes its captures between blocks.
_LONGEST_BLOCK_S = 1.0


def feed(recording: Recording, analyzer: Analyzer, keep: Callable[[Piece], None] | None = None) -> Batches:
    """The records of each block in turn, and last those that the end of the recording completes."""
    frames = round(recording.info.sample_rate * _LONGEST_BLOCK_S)
    for piece in recording.blocks():
        if keep:
            keep(piece)
        if isinstance(piece, Hole):
            # Apart, so that a capture can still be taken before the gap clears the waveform.
            yield analyzer.interrupt()
            yield analyzer.gap(piece.samples, piece.cause)
        else:
            for at in range(0, len(piece), frames):
                yield analyzer.process(piece[at : at + frames])
    yield analyzer.finish()


def feed_store(recording: Recording, analyzer: Analyzer, plan: Plan) -> Batches:
    """As `feed`, storing the records as one run, and the samples too if the config has room for them."""
    from pqmon.store import Recorder
    from pqmon.store.rolling import RollingWriter

    def keep(piece: Piece) -> None:
        assert rolling
        if isinstance(piece, Hole):
            rolling.skip(piece.samples)
        else:
            rolling.add(piece, plan.stream, wait=True)

    def run_record(state: Literal["start", "stop"]) -> Record:
        body: RunBody = {
            "state": state,
            "version": __version__,
            "settings": public_settings(plan.config),
            "channels": {name: {"unit": unit_of(name)} for name in analyzer.channels},
            "caveats": plan.caveats,
        }
        time = (plan.stream.start_time or 0.0) + analyzer.elapsed_s
        return analyzer.stamper.stamp(
            "status.run", body, time=time, elapsed_s=analyzer.elapsed_s, duration_s=0.0
        )

    with ExitStack() as opened:
        recorder, rolling = opened.enter_context(Recorder(plan.config, lossless=True)), None
        if plan.config.store.waveform_mb:
            rolling = RollingWriter(plan.config, unscaled=plan.unscaled)
            opened.callback(rolling.close)
            rolling.set_clock(plan.stream.start_time or 0.0, plan.stream.sample_rate)
        recorder.add(run_record("start"))
        for records in feed(recording, analyzer, keep if rolling else None):
            stored = [recorder.add(record) for record in records]
            recorder.capture(analyzer)
            yield stored
        recorder.add(run_record("stop"))
    if rolling and (error := rolling.status()["error"]):
        raise PqmonError(error)
