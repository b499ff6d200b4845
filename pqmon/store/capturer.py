"""Decides which events get a capture, and writes the captures without holding up the analysis."""

import threading
from functools import partial
from pathlib import Path
from queue import Queue

from structlog.typing import FilteringBoundLogger

from pqmon.config import Config
from pqmon.config.grid import unit_of
from pqmon.recordings.comtrade import write_comtrade
from pqmon.records import EventRecord
from pqmon.records.events import kind_of
from pqmon.store.capture import PART_S, Capture, Part, WaveformSource
from pqmon.store.capture_folder import CaptureFolder, capture_name
from pqmon.store.retention import DAY_S

_MAX_PART_VALUES = 2_000_000  # 8 MB; only streams above 500,000 values a second get shorter parts
_MAX_QUEUED_BYTES = 24_000_000
_MAX_GATHERING = 8
_LEAST_COST_BYTES = 100_000  # so that a storm of tiny captures cannot use up the file system's inodes


class Capturer:
    """Call its methods from the analyzer's thread; `status` from any."""

    def __init__(self, config: Config, folder: CaptureFolder, log: FilteringBoundLogger) -> None:
        self.error: str | None = None
        self._config, self._folder, self._log = config, folder, log
        self._captures: list[Capture] = []
        self._open_events: dict[str, Capture | None] = {}
        self._daily_bytes = self._allowance_bytes = config.store.capture_mb_per_day * 1e6
        self._channels: tuple[str, ...] = ()
        self._shrink: float | None = None
        self._elapsed_s = 0.0
        self._cut_short = False
        self._counts = {"written": 0, "skipped": 0, "failed": 0}
        self._bytes_queued = self._bytes_done = 0  # each has one writing thread, so neither needs a lock
        self._jobs: Queue[tuple[int, partial[None]] | None] = Queue()
        self._thread = threading.Thread(target=self._work, name="captures", daemon=True)
        self._thread.start()

    def name_for(self, event: EventRecord, cursor: int) -> str | None:
        """The capture that will show this event, or None if a storm has used up the allowance."""
        if event["id"] in self._open_events:
            capture = self._open_events.pop(event["id"])
        else:
            covering = (each for each in self._captures if each.covers_start_of(event))
            capture = next(covering, None) or self._begin(event, cursor)
        if event["state"] == "start":
            self._open_events[event["id"]] = capture
        self._cut_short |= "partial" in event["flags"]
        if capture is None:
            return None
        capture.note(event)
        return capture.name

    def gather(self, source: WaveformSource) -> None:
        passed_s, self._elapsed_s = source.elapsed_s - self._elapsed_s, source.elapsed_s
        earned_bytes = self._daily_bytes * max(passed_s, 0) / DAY_S
        self._allowance_bytes = min(self._allowance_bytes + earned_bytes, self._daily_bytes)
        self._channels = source.channels
        if self._shrink is None and (recent := source.waveform(source.elapsed_s - 0.01, source.elapsed_s)):
            self._shrink = min(1.0, _MAX_PART_VALUES / (PART_S * recent.sample_rate * len(source.channels)))
        for capture in self._captures:
            self._submit(capture, capture.gather(source))
        if self._cut_short and not passed_s:  # the data has stopped, perhaps for hours
            self.end_parts()
        self._cut_short = False
        self._captures = [each for each in self._captures if not each.is_over(source.elapsed_s)]

    def end_parts(self) -> None:
        """Write the parts as far as they have come, since the next sample will not follow the last."""
        for capture in self._captures:
            for part in capture.parts:
                part.close()
            self._submit(capture, capture.take_closed_parts())

    def wait_until_written(self) -> None:
        self._jobs.join()

    def status(self) -> dict[str, int]:
        return dict(self._counts)

    def close(self, timeout_s: float | None) -> None:
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _begin(self, event: EventRecord, cursor: int) -> Capture | None:
        # A storm of lesser events leaves half of the allowance for the ones that stop machines.
        reserved_bytes = 0 if kind_of(event).rms else self._daily_bytes / 2
        if (
            self._allowance_bytes <= reserved_bytes
            or self._bytes_queued - self._bytes_done > _MAX_QUEUED_BYTES / 2
            or sum(bool(each.parts) for each in self._captures) >= _MAX_GATHERING
        ):
            self._counts["skipped"] += 1
            return None
        name = capture_name(event["time"], kind_of(event).key, cursor)
        self._captures.append(Capture(name, event, self._shrink or 1.0))
        return self._captures[-1]

    def _submit(self, capture: Capture, parts: list[Part]) -> None:
        for part in parts:
            if not part.chunks or self._bytes_queued - self._bytes_done > _MAX_QUEUED_BYTES:
                self._counts["skipped"] += 1
                continue
            frames = sum(chunk.shape[1] for chunk in part.chunks)
            trace = capture.trace()
            file_bytes = frames * (8 + 2 * len(self._channels)) + 32 * sum(map(len, trace.values()))
            self._allowance_bytes -= max(file_bytes, _LEAST_COST_BYTES)
            capture.parts_written += 1
            write = partial(self._write_part, part, self._channels, capture.synced)
            job = partial(self._folder.write, capture.name, capture.parts_written, write, trace)
            self._bytes_queued += part.size_bytes
            self._jobs.put((part.size_bytes, job))

    def _write_part(self, part: Part, channels: tuple[str, ...], synced: bool, stem: Path) -> None:
        chunks, part.chunks = part.chunks, []
        write_comtrade(
            stem,
            station=self._config.site,
            names=channels,
            units=[unit_of(name) for name in channels],
            chunks=chunks,
            sample_rate=part.sample_rate,
            nominal_frequency=self._config.grid.nominal_frequency,
            start_time=part.start_time,
            trigger_time=part.trigger_time,
            synced=synced,
        )

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            size_bytes, write = job
            try:
                write()
                self._counts["written"] += 1
                self.error = None
            except Exception as error:  # whatever it is, measuring goes on and the heartbeat tells
                message = (
                    f"cannot write a capture in {self._folder.path}: {getattr(error, 'strerror', error)}"
                )
                if message != self.error:
                    self._log.error(message)
                self.error = message
                self._counts["failed"] += 1
            self._bytes_done += size_bytes
            self._jobs.task_done()
