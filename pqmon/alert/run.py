"""The loop of `pqmon alert`. What waits to be sent is saved with the cursor, so a restart loses nothing."""

import copy
import threading
import time
from concurrent.futures import Future, wait
from contextlib import closing
from typing import Any

import structlog

from pqmon.alert.destinations import Destination, destinations_of
from pqmon.alert.incidents import IncidentWatch
from pqmon.alert.messages import Letter, compose
from pqmon.alert.notices import HealthWatch, Notice
from pqmon.alert.outbox import Batch, Outbox
from pqmon.bus import subscribe
from pqmon.bus.bookmark import Bookmark
from pqmon.config import Config
from pqmon.records import Record

_TOPICS = ("event.", "incident.", "status.", "measurement.window")
_IDLE_S = 0.1
_STOP_S = 5.0  # how long a stop waits for messages that are on their way

log = structlog.get_logger()


def alert(config: Config, stop: threading.Event) -> None:
    """Run until `stop` is set."""
    destinations = destinations_of(config.alert)
    for each in destinations:
        if each.is_shared:
            log.warning(
                f"{each.name} has several recipients: if one fails, the others get each repeat",
                remedy="give each recipient a URL of its own",
            )
    subscribe(config).close()  # a bad key is refused before a cursor is saved
    with closing(Bookmark(config, "alert", config.alert.cursor_file, first_since=time.time())) as bookmark:
        alerter = _Alerter(config, destinations, bookmark.memo)
        log.info("alerting", destinations=len(destinations), min_severity=config.alert.min_severity)
        with subscribe(config, _TOPICS, **bookmark.place) as records:
            while not stop.is_set():
                changed = alerter.step(records.receive(_IDLE_S), records.cursor)
                bookmark.move(records.cursor, urgent=changed, memo=alerter.memo() if changed else None)
            alerter.finish()
            bookmark.move(records.cursor, urgent=False, memo=alerter.memo())
    log.info("stopped")


def send_tests(config: Config) -> dict[str, str | None]:
    """For each destination's name, why its test message failed, or None."""
    notice = Notice(time.time(), "info", "Test", "This is a test of pqmon's alerts. Nothing has happened.")
    letter = compose(Batch([notice], 0), config)
    sends = {each.name: _start(each, letter) for each in destinations_of(config.alert)}
    return {name: send.result() for name, send in sends.items()}


class _Alerter:
    def __init__(self, config: Config, destinations: list[Destination], memo: dict[str, Any]) -> None:
        self._config, now_s = config, time.monotonic()
        memo = copy.deepcopy(memo)
        self._incidents = IncidentWatch(config.alert.min_severity, memo.get("incidents", {}))
        self._health = HealthWatch(memo.get("lost", {}), now_s, memo.get("stopped_at"))
        self._outboxes = {each: Outbox(config.alert.max_per_hour) for each in destinations}
        for each, outbox in self._outboxes.items():
            if saved := memo.get("outboxes", {}).get(each.key):
                outbox.restored(saved, now_s, time.time() - now_s)
        self._sends: dict[Destination, Future[str | None]] = {}
        self._failures: dict[Destination, str | None] = {}

    def step(self, record: Record | None, cursor: int | None) -> bool:
        """Whether the memo has changed."""
        now_s, notices, changed = time.monotonic(), [], self._collect()
        followed = len(self._incidents.followed)
        if record and record["topic"] == "status.heartbeat":
            self._health.hear(record, now_s)
            if not record["store"] or (cursor or 0) >= record["store"]["cursor"]:
                notices = self._incidents.take(record)
        elif record:
            notices = self._incidents.take(record)
            notices += self._health.take_gap(record) if record["topic"] == "status.gap" else []
            notices += self._health.take_run(record) if record["topic"] == "status.run" else []
            changed |= record["topic"] != "measurement.window"
        notices += self._health.check(now_s, time.time())
        for destination, outbox in self._outboxes.items():
            for notice in notices:
                outbox.add(notice, now_s)
            if batch := outbox.next_batch(now_s):
                self._sends[destination] = _start(destination, compose(batch, self._config))
        return changed or bool(notices) or len(self._incidents.followed) != followed

    def finish(self) -> None:
        wait(self._sends.values(), _STOP_S)
        self._collect()

    def memo(self) -> dict[str, Any]:
        offset_s = time.time() - time.monotonic()
        outboxes = {each.key: outbox.saved(offset_s) for each, outbox in self._outboxes.items()}
        health = {"lost": self._health.told, "stopped_at": self._health.stopped_at}
        return {"incidents": self._incidents.followed, "outboxes": outboxes, **health}

    def _collect(self) -> bool:
        """Whether a message has arrived."""
        arrived = False
        for destination in [each for each, send in self._sends.items() if send.done()]:
            failure = self._sends.pop(destination).result()
            self._outboxes[destination].done(time.monotonic(), sent=not failure)
            if not failure:
                log.info("sent", to=destination.name)
            elif failure != self._failures.get(destination):
                log.warning(f"cannot send to {destination.name}: {failure}", action="trying again")
            self._failures[destination] = failure
            arrived |= not failure
        return arrived


def _start(destination: Destination, letter: Letter) -> Future[str | None]:
    """On a thread that cannot keep the process from ending, as an executor's would."""
    result: Future[str | None] = Future()

    def send() -> None:
        try:
            result.set_result(destination.send(*letter))
        except Exception as error:  # its text and traceback could quote the URL
            result.set_result(f"Apprise raised {type(error).__name__}")

    threading.Thread(target=send, daemon=True).start()
    return result
