"""An event that lasts while a reading is beyond its limit."""

from typing import Unpack

from pqmon.analysis.events.log import OpenEvent
from pqmon.analysis.stage import Context
from pqmon.records.events import EventDetail, EventTopic


class Spell:
    """It counts once it has lasted `least_s` unbroken, and is over after a pause of more than `pause_s`."""

    def __init__(
        self, context: Context, kind: EventTopic, category: str, *, least_s: float = 0.0, pause_s: float = 0.0
    ) -> None:
        self._context, self._events = context, context.events
        self._kind, self._category = kind, category
        self._least_s, self._pause_s = least_s, pause_s
        self.event: OpenEvent | None = None
        self._stop, self._paused = 0.0, False

    @property
    def counts(self) -> bool:
        return bool(self.event and self.event.id)

    def beyond(
        self, start: float, stop: float, phases: set[str], magnitude_pct: float, **detail: Unpack[EventDetail]
    ) -> OpenEvent:
        """The reading was beyond its limit between two positions. The worst one's `detail` is kept."""
        event = self.event = self.event or self._events.begin(self._kind, start, set(), 0.0)
        self._stop = stop
        event.phases |= phases
        if magnitude_pct > event.magnitude_pct:
            event.magnitude_pct = magnitude_pct
            event.progress.update(detail)
        return event

    def settle(self, position: float) -> None:
        """All is known up to `position`: send the event's start or end, if either is due."""
        event = self.event
        if event is None:
            return
        self._paused = position > self._stop
        if not event.id and self._events.duration_s(event, self._stop) >= self._least_s:
            self._events.announce(event, self._stop, self._category, **event.progress)
        if self._paused and (
            not event.id or position - self._stop > self._pause_s * self._context.sample_rate
        ):
            self.end()

    def flush(self) -> None:
        if self.event and not self._paused:
            self.event.flags.add("partial")
            self._stop = self._context.history.stop
        self.end()

    def end(self) -> None:
        event, self.event = self.event, None
        if event and event.id:
            self._events.end(event, self._stop, self._category, **event.progress)
