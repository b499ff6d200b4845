"""Feeds a recording to the analyzer, and its records to a store."""

from collections.abc import Generator, Iterable
from contextlib import closing

from pqmon.analysis import Analyzer
from pqmon.config.grid import unit_of
from pqmon.config.model import public_settings
from pqmon.offline.plan import Plan
from pqmon.recordings import Hole, Recording
from pqmon.records import Record
from pqmon.version import __version__

Batches = Generator[list[Record], None, None]

# The analyzer holds 5 s of waveform, from which a store takes its captures between blocks.
_LONGEST_BLOCK_S = 1.0


def feed(recording: Recording, analyzer: Analyzer) -> Batches:
    """The records of each block in turn, and last those that the end of the recording completes."""
    frames = round(recording.info.sample_rate * _LONGEST_BLOCK_S)
    for piece in recording.blocks():
        if isinstance(piece, Hole):
            # Apart, so that a capture can still be taken before the gap clears the waveform.
            yield analyzer.interrupt()
            yield analyzer.gap(piece.samples, piece.cause)
        else:
            for at in range(0, len(piece), frames):
                yield analyzer.process(piece[at : at + frames])
    yield analyzer.finish()


def feed_store(batches: Iterable[list[Record]], analyzer: Analyzer, plan: Plan) -> Batches:
    """Pass the batches on, after storing them as one run."""
    from pqmon.store import Recorder

    def run_record(state: str) -> Record:
        body = {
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

    with closing(Recorder(plan.config, lossless=True)) as recorder:
        recorder.add(run_record("start"))
        for records in batches:
            stored = [recorder.add(record) for record in records]
            recorder.capture(analyzer)
            yield stored
        recorder.add(run_record("stop"))
