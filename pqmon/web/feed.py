"""Subscribes to the daemon, and hands its records to the live view and the history."""

import logging
import threading
from collections.abc import Callable

from pqmon.bus import Subscription, subscribe
from pqmon.config import Config
from pqmon.records import Record
from pqmon.web import live as live_view
from pqmon.web import memory
from pqmon.web.history import Past
from pqmon.web.live import Live

_POLL_S = 0.2

log = logging.getLogger("pqmon")


class Feed:
    """Runs on threads of its own until it is closed. Raises PqmonError for a bad endpoint or key."""

    def __init__(self, config: Config, live: Live, history: Past) -> None:
        self._config, self._live, self._history = config, live, history
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []
        self._catching_up = False
        self._warned = False
        subscription = subscribe(config, (*live_view.TOPICS, *memory.KEPT_S))
        self._start(lambda: self._follow(subscription))

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(5 * _POLL_S)

    def _start(self, work: Callable[[], None]) -> None:
        self._threads.append(threading.Thread(target=work, name="feed", daemon=True))
        self._threads[-1].start()

    def _follow(self, subscription: Subscription) -> None:
        with subscription:
            while not self._closing.is_set():
                self._receive(subscription, self._take)

    def _take(self, record: Record) -> None:
        self._history.memory.add(record)  # first: a change in the live view makes the page ask for it
        self._live.note(record)
        if record["topic"] != "status.heartbeat" or self._catching_up:
            return
        if record.get("catch_up") and record["store"]:
            now, cursor = record["time"], record["store"]["cursor"]
            self._catching_up = True
            self._start(lambda: self._catch_up(now, cursor))

    def _catch_up(self, now: float, through_cursor: int) -> None:
        """Fetch the past that the store's files cannot give us. Later holes are the subscription's job."""
        for topic, span_s in self._history.lacking_s().items():
            self._replay(subscribe(self._config, topic, since=now - span_s), through_cursor)
        if starts := self._history.open_events():  # their ends may not have reached the files yet
            first = min(start["cursor"] for start in starts)
            self._replay(subscribe(self._config, ("event.", "incident."), cursor=first), through_cursor)
            for start in self._history.open_events():
                self._live.resume(start)

    def _replay(self, subscription: Subscription, through_cursor: int) -> None:
        with subscription:
            while (subscription.cursor or 0) < through_cursor and not self._closing.is_set():
                self._receive(subscription, self._history.memory.add)

    def _receive(self, subscription: Subscription, take: Callable[[Record], None]) -> None:
        try:
            if (record := subscription.receive(_POLL_S)) is not None:
                take(record)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            if not self._warned:
                log.warning(
                    "ignoring records from %s that are not pqmon's (%r)", subscription.endpoint, error
                )
            self._warned = True
