"""The past: from the store's files where we can read them, completed from memory."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeVar

from pqmon.bus import subscribe
from pqmon.config import Config
from pqmon.errors import PqmonError
from pqmon.records import INTERVAL_S, EventRecord, is_aggregate
from pqmon.records.events import kind_of
from pqmon.records.topics import AGGREGATES
from pqmon.store import History, Incident, group_events
from pqmon.store.incidents import last_messages
from pqmon.store.rolling import RollingReader
from pqmon.store.rolling.reel import Reel
from pqmon.web.limits import Yardstick
from pqmon.web.live import Snapshot
from pqmon.web.memory import KEPT_S, Memory, Message
from pqmon.web.trends import JOIN_S, MAX_POINTS, TrendPoint, point_of

# What a store may lack: its last batch, and the part of a coarse interval that is not over yet.
_UNSTORED_S = {"event.": 120.0, "incident.": 180.0, "aggregate.3s": 720.0, "aggregate.10min": 7800.0}
_AHEAD_S = 3600.0  # the daemon's clock may lead ours
_PLAIN_NAME = re.compile(r"\w[\w.-]{0,200}", re.ASCII)

T = TypeVar("T")


class Past:
    """Thread-safe. A store that cannot be read shows in `error`, and the rest goes on from memory."""

    def __init__(self, config: Config) -> None:
        self.memory = Memory()
        self.error: str | None = None
        self._config = config
        self._store = History(config) if config.store.directory else None
        self._rolling = self._store and RollingReader(self._store.directory)

    def lacking_s(self) -> dict[str, float]:
        """For each topic, how much of the past is worth asking the daemon for."""
        return _UNSTORED_S if self._read(lambda store: store.period() or True) else KEPT_S

    def trend(self, since: float, until: float) -> list[TrendPoint]:
        stored = self._read(lambda store: store.trend(since, until, MAX_POINTS)) or []
        points = [point_of(record) for record in stored] or self.memory.trend(since, until)
        points[:0] = self._covering(since, [points[0].topic] if points else list(AGGREGATES))
        for topic in reversed(AGGREGATES):  # what the last whole interval does not reach
            if points and INTERVAL_S[topic] <= INTERVAL_S[points[-1].topic]:
                points += self.memory.points(topic, max(points[-1].end - JOIN_S, points[-1].middle), until)
        return points

    def span(self, now: Snapshot) -> tuple[float, float] | None:
        """From when to when there is anything to draw, a run that is dated in the future aside."""
        spans = list(filter(None, (self._read(History.period), self.memory.span(now.time + _AHEAD_S))))
        return (min(first for first, _ in spans), max(last for _, last in spans)) if spans else None

    def horizon(self, now: Snapshot) -> float:
        """What is dated later than this comes from a wrong clock."""
        period = self._read(History.period)
        return max(now.time, period[1] if period else 0) + _AHEAD_S

    def yardstick(self, now: Snapshot, time: float | None = None) -> Yardstick:
        """That of a stored time, or else the newest known: the daemon's, the store's or the config's."""
        if (time is not None or not now.heartbeat) and (
            run := self._read(lambda store: store.setup_at(time))
        ):
            return Yardstick.of_run(run)
        return Yardstick.of_heartbeat(now.heartbeat) if now.heartbeat else Yardstick.of_config(self._config)

    def yardsticks(self, now: Snapshot, since: float, until: float) -> list[tuple[float, Yardstick]]:
        """Each with the time from which it holds. The first holds from `since`."""
        stretches = self._read(lambda store: store.stretches(since, until)) or []
        changes = [(each.start, Yardstick.of_run(each.setup)) for each in stretches if each.setup]
        return [(since, changes[0][1] if changes else self.yardstick(now)), *changes[1:]]

    def incidents(self, until: float, limit: int, *, rms: bool) -> list[Incident]:
        """The newest that began before `until`; with `rms`, only those with a sag, swell or outage."""
        stored = self._read(lambda store: store.incidents(None, until, limit, rms=rms)) or []
        return [
            incident
            for incident in _joined(stored, self.memory.messages())
            if incident.time < until and (not rms or any(kind_of(each).rms for each in incident.events))
        ][:limit]

    def incident(self, name: str) -> Incident | None:
        stored = self._read(lambda store: store.incident(name))
        recent = [each for each in self.memory.messages() if each["incident"] == name]
        return next(iter(_joined([stored] if stored else [], recent)), None)

    def open_events(self) -> list[EventRecord]:
        """The stored start messages that have no end."""
        names = {start["incident"] for start in self._read(History.open_events) or []}
        stored = self._read(lambda store: list(filter(None, map(store.incident, names)))) or []
        events = (event for incident in _joined(stored, self.memory.messages()) for event in incident.events)
        return [event for event in events if event["state"] == "start" and "cursor" in event]

    def events(self, since: float, until: float, limit: int) -> list[EventRecord]:
        """The first that touch the range."""
        stored = self._read(lambda store: list(islice(store.events(since, until), limit))) or []
        events = last_messages([*stored, *self.memory.messages()])
        return [each for each in events if since - each["duration_s"] <= each["time"] < until][:limit]

    def reels(self) -> list[Reel]:
        """Those of the rolling record, which only the store's files can give."""
        try:
            return self._rolling.reels() if self._rolling else []
        except OSError as error:
            raise PqmonError(f"cannot read {error.filename}: {error.strerror}") from None

    def capture_files(self, name: str) -> dict[str, bytes]:
        """A capture's files by name; none if there is no such capture."""
        if not _PLAIN_NAME.fullmatch(name):
            return {}
        stored = self._read(lambda store: _files_of(store, name))
        if stored is not None or not self.memory.names_capture(name):
            return stored or {}
        with subscribe(self._config, "status.heartbeat") as subscription:
            files = subscription.fetch_capture(name)
        return {file_name: data for file_name, data in files.items() if _PLAIN_NAME.fullmatch(file_name)}

    def _covering(self, time: float, topics: list[str]) -> list[TrendPoint]:
        """The interval in which a range begins, from the first of these topics that has one."""
        for topic in topics:
            since = time - INTERVAL_S[topic] - JOIN_S
            stored = self._read(partial(_points_of, topic, since, time)) or []
            for point in (*stored, *self.memory.points(topic, since, time)):
                if point.end > time:
                    return [point]
        return []

    def _read(self, query: Callable[[History], T]) -> T | None:
        """None without a store that can be read."""
        result, error = None, None
        try:
            if self._store and self._store.exists():
                result = query(self._store)
        except (PqmonError, OSError) as fault:
            error = str(fault)
        self.error = error
        return result


def _joined(stored: list[Incident], recent: list[Message]) -> list[Incident]:
    messages = [each for incident in stored for each in (*incident.events, incident.summary) if each]
    more = {incident.id: incident.more for incident in stored}
    return [replace(each, more=more.get(each.id, 0)) for each in group_events([*messages, *recent])]


def _points_of(topic: str, since: float, until: float, store: History) -> list[TrendPoint]:
    return [point_of(each) for each in store.values(topic, since, until, spectra=False) if is_aggregate(each)]


def _files_of(store: History, name: str) -> dict[str, bytes]:
    capture = store.capture(name)
    return {path.name: path.read_bytes() for path in capture.files} if capture else {}
