"""What the aggregates take from the tracker and the segment: the highest THD, and TIHD."""

import math
from dataclasses import dataclass

from pqmon.analysis.stage import Context
from pqmon.records import Record
from pqmon.records.measurements import IntervalChannel

_Values = list[float | None]  # one for each channel


@dataclass(slots=True)
class _Note:
    middle_s: float
    duration_s: float
    values: _Values


class DistortionSum:
    """Each channel's values over one interval."""

    def __init__(self, channels: int) -> None:
        self._thd_max: _Values = [None] * channels
        self._tihd_max: _Values = [None] * channels
        self._squares, self._seconds = [0.0] * channels, [0.0] * channels

    @property
    def has_tihd(self) -> bool:
        return any(self._seconds)

    def add_thd(self, values: _Values) -> None:
        self._thd_max = _highest([self._thd_max, values])

    def add_tihd(self, note: _Note) -> None:
        self._tihd_max = _highest([self._tihd_max, note.values])
        for row, value in enumerate(note.values):
            if value is not None:
                self._squares[row] += note.duration_s * value**2
                self._seconds[row] += note.duration_s

    def describe(self, row: int, fields: IntervalChannel) -> None:
        seconds = self._seconds[row]
        fields["thd_max_pct"] = self._thd_max[row]
        fields["tihd_pct"] = math.sqrt(self._squares[row] / seconds) if seconds else None
        fields["tihd_max_pct"] = self._tihd_max[row]


class Distortions:
    """Listens to both stages, and leaves out what a sag or settling has spoiled.

    Segments are not in step with the aggregates, so each counts in the intervals in which it ends.
    """

    def __init__(self, context: Context, topics: tuple[str, ...]) -> None:
        self._context = context
        self._thd: list[_Note] = []
        self._tihd: list[_Note] = []
        self._latest_tihd: _Note | None = None
        self._sums = {topic: DistortionSum(len(context.channels)) for topic in topics}
        for topic in ("measurement.tracker", "measurement.segment"):
            context.timeline.listeners[topic].append(self._note)

    def take(self, topic: str, stop_s: float) -> DistortionSum:
        """The sum since the last of this topic, for an interval that ends at an elapsed time."""
        self._collect(stop_s)
        total, self._sums[topic] = self._sums[topic], DistortionSum(len(self._context.channels))
        if self._latest_tihd and not total.has_tihd:  # 15 windows can be shorter than a segment
            total.add_tihd(self._latest_tihd)
        return total

    def pause(self, short_topic: str) -> None:
        """The samples have stopped: the long intervals get the rest, and the next short one does not."""
        self.take(short_topic, math.inf)
        self._latest_tihd = None

    def _note(self, record: Record) -> None:
        duration_s = record["duration_s"]
        middle_s = record["elapsed_s"] + duration_s / 2
        if record["topic"] == "measurement.tracker":
            if "event" not in record["flags"] and "settling" not in record["flags"]:
                values = [each["thd_max_pct"] for each in record["channels"].values()]
                self._thd.append(_Note(middle_s, duration_s, values))
        elif record["topic"] == "measurement.segment":
            timeline = self._context.timeline
            middle = timeline.position_of_elapsed(middle_s)
            # A shallow sag begins up to a cycle before the first window that shows it.
            reach = duration_s / 2 * timeline.rate + self._context.cycles.nominal_period
            if timeline.event.touch(middle - reach, middle + reach):
                self._latest_tihd = None
            else:
                self._tihd.append(
                    _Note(middle_s, duration_s, [each["tihd_pct"] for each in record["channels"].values()])
                )

    def _collect(self, stop_s: float) -> None:
        thd, tihd = (_take_until(notes, stop_s) for notes in (self._thd, self._tihd))
        if thd:
            highest = _highest([note.values for note in thd])
            for total in self._sums.values():
                total.add_thd(highest)
        for note in tihd:
            self._latest_tihd = note
            for total in self._sums.values():
                total.add_tihd(note)


def _take_until(notes: list[_Note], stop_s: float) -> list[_Note]:
    taken = [note for note in notes if note.middle_s <= stop_s]
    del notes[: len(taken)]
    return taken


def _highest(rows: list[_Values]) -> _Values:
    columns = zip(*rows, strict=True)
    return [max([value for value in column if value is not None], default=None) for column in columns]
