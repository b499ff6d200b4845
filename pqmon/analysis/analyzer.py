"""The analyzer's public face: it checks the input, and accounts for time, gaps and invalid samples."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pqmon.analysis.events.log import EventLog
from pqmon.analysis.flats import Flats, NoData
from pqmon.analysis.invalid import LONGEST_UNREPORTED_S, InvalidRun
from pqmon.analysis.pipeline import Pipeline
from pqmon.analysis.stage import BLOCK_S, Energy
from pqmon.analysis.timeline import Timeline
from pqmon.config import Config
from pqmon.config.analysis import EventSettings
from pqmon.config.model import checked_config
from pqmon.dsp.cycles import END, RMS
from pqmon.dsp.jit import Floats
from pqmon.errors import InputError
from pqmon.records import Record, Stamper
from pqmon.records.events import EventProgress
from pqmon.records.status import GapBody
from pqmon.stream import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Input, StreamInfo, Waveform

_STEP_S = 0.5  # a larger correction of the time is a step, whatever the caller says
_MOST_INPUTS = 1024


class Analyzer:
    """Takes blocks of raw samples of any length, and gives records. How the input is split changes nothing.

    `stream` is the sample rate, or a description of the inputs. Not thread-safe.
    """

    def __init__(self, config: Config, stream: StreamInfo | float, stamper: Stamper | None = None) -> None:
        self._config = checked_config(config)
        self.stamper = stamper or Stamper(config.site)
        stream = _described(config, stream)
        self._timeline = Timeline(self.stamper, stream.sample_rate, stream.start_time or 0.0)
        self._events, self._energy = EventLog(self._timeline), Energy()
        self._invalid: InvalidRun | None = None
        self._interrupted = self._finished = False
        self._build(stream)
        self._pipeline.start(0)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self._context.channels)

    @property
    def index(self) -> int:
        """The number of frames so far, lost ones included."""
        return (
            self._context.history.stop + self._flats.frames + (self._invalid.frames if self._invalid else 0)
        )

    @property
    def elapsed_s(self) -> float:
        return self._timeline.elapsed_s(self.index)

    def process(self, samples: ArrayLike) -> list[Record]:
        """Take raw samples of shape (frames,) or (frames, inputs). NaN and infinite ones become a gap."""
        return list(self._consume(self._pieces(samples)))

    def iter_process(self, samples: ArrayLike) -> Iterator[Record]:
        """As `process`, giving each record as soon as it is made: a sag does not wait for a slow stage."""
        yield from self._consume(self._pieces(samples))

    def interrupt(self) -> list[Record]:
        """The samples have stopped, for no one knows how long: end the open events now. `gap` follows."""
        records = list(self._consume(self._flats.release()))
        self._interrupt()
        return records + self._timeline.drain()

    def gap(
        self,
        samples: int | None,
        cause: str,
        *,
        duration_s: float | None = None,
        stream: StreamInfo | None = None,
    ) -> list[Record]:
        """Frames were lost: `samples` of them, or an unknown number in about `duration_s`.

        `stream` describes what follows, if that has changed.
        """
        self._refuse_if_finished()
        frames = round((duration_s or 0.0) * self._timeline.rate) if samples is None else int(samples)
        if frames < 0:
            raise InputError(f"a gap of {frames} samples is not possible; use 0 or more, or None")
        records = self.interrupt()
        self._skip(frames, None if samples is None else frames, cause)
        if stream:
            self._change_stream(_described(self._config, stream))
        return records + self._timeline.drain()

    def finish(self) -> list[Record]:
        """End the run: gives the open events and intervals, flagged `partial`."""
        records = list(self._consume(self._flats.release()))
        if not self._finished:
            self._end_invalid()
            if not self._interrupted:
                self._pipeline.flush()
            self._pipeline.close()
            self._interrupted = self._finished = True
        return records + self._timeline.drain()

    def set_clock(
        self, index: int, time: float, sample_rate: float, *, synced: bool = True, stepped: bool = False
    ) -> None:
        """Frame `index` was taken at Unix `time`, and the device's true rate is `sample_rate`."""
        timeline = self._timeline
        stepped = stepped or index == 0 or abs(time - timeline.time(index)) > _STEP_S
        timeline.set_clock(index, time, sample_rate)
        timeline.steps += stepped
        if stepped and index:
            timeline.unsynced.add(index - sample_rate / 2, index + 1)  # some earlier windows are still due
        if synced:
            timeline.unsynced.close(index)
        else:
            timeline.unsynced.add(index)

    def set_thresholds(self, thresholds: EventSettings) -> None:
        self._config = self._config.model_copy(update={"events": thresholds})
        self._context.thresholds = thresholds

    def open_events(self) -> dict[str, EventProgress]:
        """By id, the fields of each event in progress that may have changed since its `start` message."""
        return {
            key: {"phases": sorted(event.phases), "magnitude_pct": event.magnitude_pct, **event.progress}
            for key, event in self._events.open.items()
        }

    def waveform(self, from_s: float, to_s: float) -> Waveform | None:
        """What is still held of the samples between two elapsed times: the last 5 s, back to the last gap."""
        history, timeline = self._context.history, self._timeline
        start, stop = (
            round(min(max(timeline.position_of_elapsed(each), history.oldest), history.stop))
            for each in (from_s, to_s)
        )
        if start >= stop:
            return None
        samples = history.between(start, stop).copy()
        return Waveform(timeline.elapsed_s(start), timeline.time(start), timeline.rate, samples)

    def half_cycle_rms(self, from_s: float, to_s: float) -> dict[str, Floats]:
        """Each phase's rows of (elapsed time, Urms(1/2)) after `from_s` up to `to_s`; 15 s are held."""
        timeline, traces = self._timeline, {}
        start, stop = timeline.position_of_elapsed(from_s), timeline.position_of_elapsed(to_s)
        for channel, name in enumerate(self._context.phases):
            rows = self._context.cycles.between(channel, start, stop, END)
            elapsed_s = timeline.elapsed_s(0) + rows[:, END] / timeline.rate
            traces[str(name)] = np.column_stack([elapsed_s, rows[:, RMS]])
        return traces

    def _build(self, stream: StreamInfo) -> None:
        self._timeline.listeners.clear()
        self._pipeline = Pipeline(self._config, stream, self._timeline, self._events, self._energy)
        self._context = self._pipeline.context
        self._flats = Flats(self._context, lambda: not self._interrupted)

    def _change_stream(self, stream: StreamInfo) -> None:
        position, old = self.index, self._pipeline
        self._build(stream)
        old.close()
        if stream.sample_rate != old.context.sample_rate:
            self._timeline.set_clock(position, self._timeline.time(position), stream.sample_rate)
        self._pipeline.start(position)

    def _pieces(self, samples: ArrayLike) -> Iterator[NDArray[Any] | NoData]:
        self._refuse_if_finished()
        return self._flats.feed(_checked(samples, self._pipeline.inputs_needed))

    def _consume(self, pieces: Iterator[NDArray[Any] | NoData]) -> Iterator[Record]:
        for piece in pieces:
            if isinstance(piece, NoData):
                self._interrupt()
                self._skip(piece.frames, *piece)
                yield from self._timeline.drain()
                continue
            waiting = [piece]
            while waiting:
                raw = waiting.pop()
                if self._invalid:
                    waiting += self._skip_invalid(self._invalid, raw)
                elif len(raw):
                    waiting += self._take(raw)
                if self._timeline.outbox:
                    yield from self._timeline.drain()
                if self._pipeline.room == 0:
                    self._pipeline.end_block()
                    yield from self._timeline.drain()

    def _take(self, raw: NDArray[Any]) -> list[NDArray[Any]]:
        """Take frames up to the block's end or the first invalid one. Gives the rest."""
        if self._interrupted:
            self._interrupted = False
            self._timeline.gap.close(self.index + self._context.cycles.nominal_period)
            self._pipeline.start(self.index)
        piece = raw[: self._pipeline.room]
        taken = self._pipeline.take(piece)
        if taken < len(piece):
            channel = self.channels[self._context.history.invalid(piece[taken:])[0].argmax()]
            self._interrupt()
            self._invalid = InvalidRun(channel, round(BLOCK_S * self._context.sample_rate))
        return [raw[taken:]] if taken < len(raw) else []

    def _skip_invalid(self, run: InvalidRun, raw: NDArray[Any]) -> list[NDArray[Any]]:
        """Pass over some frames of an invalid run. Gives what is left to take, the earliest last."""
        most = round(LONGEST_UNREPORTED_S * self._context.sample_rate)
        piece = raw[: min(run.recovery, most - run.frames), : self._pipeline.inputs_needed]
        valid = run.feed(piece, self._context.history.invalid(piece))
        if valid is not None:
            self._invalid = None
        if run.lost and (valid is not None or run.frames == most):
            lost, run.lost = run.lost, 0
            self._skip(lost, lost, run.cause)
        rest = [raw[len(piece) :]] if len(piece) < len(raw) else []
        return rest if valid is None else [*rest, np.ascontiguousarray(valid)]

    def _end_invalid(self) -> None:
        run, self._invalid = self._invalid, None
        if run and run.frames:
            self._skip(run.frames, run.frames, run.cause)

    def _interrupt(self) -> None:
        self._end_invalid()
        if not self._interrupted:
            self._interrupted = True
            self._timeline.gap.add(self.index - self._context.cycles.nominal_period)
            self._pipeline.flush()

    def _skip(self, frames: int, samples: int | None, cause: str) -> None:
        start, timeline = self._context.history.stop, self._timeline
        flags = timeline.flags(start, start + frames + 1) - {"event", "clipped"}
        body: GapBody = {"samples": samples, "cause": cause}
        timeline.emit_at(
            "status.gap", body, timeline.time(start), timeline.elapsed_s(start), frames / timeline.rate, flags
        )
        self._pipeline.start(start + frames)

    def _refuse_if_finished(self) -> None:
        if self._finished:
            raise InputError("this analyzer has finished its run; make a new one for more samples")


def _described(config: Config, stream: StreamInfo | float) -> StreamInfo:
    if not isinstance(stream, StreamInfo):
        numbers = [each.input for each in config.channels.values() if isinstance(each.input, int)]
        inputs = min(_MOST_INPUTS, max(1, len(config.channels), *numbers))
        stream = StreamInfo(float(stream), (Input(),) * inputs)
    rate = stream.sample_rate
    # A little slack, for a rate that was measured from a file's time stamps.
    if math.isnan(rate) or not 0.99 * MIN_SAMPLE_RATE <= rate <= 1.01 * MAX_SAMPLE_RATE:
        raise InputError(
            f"the sample rate is {rate:g} S/s; use {MIN_SAMPLE_RATE:g} to {MAX_SAMPLE_RATE:g} S/s"
        )
    return stream


def _checked(samples: ArrayLike, inputs: int) -> NDArray[Any]:
    """One of the two forms that the kernels are compiled for: rows of float32 or of float64."""
    raw = np.asarray(samples)
    if raw.dtype.kind not in "fiu":
        raise InputError(f"the samples are of type {raw.dtype}; use real numbers")
    shape, raw = raw.shape, raw[:, None] if raw.ndim == 1 else raw
    if raw.ndim != 2 or (raw.size and not inputs <= raw.shape[1] <= _MOST_INPUTS):
        raise InputError(
            f"the samples have shape {shape}; use (frames, inputs) with {inputs} to {_MOST_INPUTS} inputs"
        )
    if not raw.size:
        return np.empty((0, inputs))
    if raw.dtype.char in "fd" and raw.dtype.isnative and raw.flags.carray:
        return raw
    return np.array(raw, np.float32 if np.can_cast(raw.dtype, np.float32) else np.float64, order="C")
